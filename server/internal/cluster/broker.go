package cluster

import (
	"context"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
)

// broker offers a core.Broker to benefactors and to the client library.
type broker struct {
	wire.UnimplementedBrokerServer
	server *Server
}

func (b broker) lease(ctx context.Context, handle string) (core.Lease, error) {
	// Another server is treated like the client library, since neither keeps chunks on this one. Its handle may come from
	// the previous leader, and is then refused as ended.
	if b.server.opts.Users.Owns(ctx, core.Handle(handle)) || identity.PeerIsServer(wire.TLSOf(ctx)) {
		return core.Lease{Handle: core.Handle(handle), Asker: core.Library()}, nil
	}
	asker, err := b.server.connectedCaller(ctx)
	return core.Lease{Handle: core.Handle(handle), Asker: asker}, wire.ToStatus(err)
}

func (b broker) Locate(ctx context.Context, r *wire.LocateRequest) (*wire.Holders, error) {
	l, err := b.lease(ctx, r.GetHandle())
	if err != nil {
		return nil, err
	}
	holders, err := b.server.opts.Metadata.Locate(ctx, l, wire.ChunkID(r.GetChunk()), wire.Map(r.GetFailures(), (*wire.Failure).Core))
	return &wire.Holders{Holders: wire.Map(holders, wire.FromHolder)}, wire.ToStatus(err)
}

func (b broker) Place(ctx context.Context, r *wire.PlaceRequest) (*wire.Placement, error) {
	l, err := b.lease(ctx, r.GetHandle())
	if err != nil {
		return nil, err
	}
	id, targets, err := b.server.opts.Metadata.Place(ctx, l, r.GetChunk().Core())
	return &wire.Placement{Chunk: id[:], Targets: wire.Map(targets, wire.FromHolder)}, wire.ToStatus(err)
}

func (b broker) Stored(ctx context.Context, r *wire.StoredRequest) (*wire.Holders, error) {
	l, err := b.lease(ctx, r.GetHandle())
	if err != nil {
		return nil, err
	}
	targets, err := b.server.opts.Metadata.Stored(ctx, l, wire.ChunkID(r.GetChunk()), wire.Map(r.GetStored(), wire.NodeID), wire.Map(r.GetFailures(), (*wire.Failure).Core))
	return &wire.Holders{Holders: wire.Map(targets, wire.FromHolder)}, wire.ToStatus(err)
}
