package wire

import (
	"context"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// RemoteBroker is a core.Broker at the other end of a connection. The server
// knows the asker by its certificate, so that argument is not sent.
type RemoteBroker struct{ Client BrokerClient }

// Locate implements core.Broker.
func (b RemoteBroker) Locate(ctx context.Context, lease core.Lease, id core.ChunkID, failures []core.Failure) ([]core.Holder, error) {
	reply, err := b.Client.Locate(ctx, &LocateRequest{Handle: string(lease.Handle), Chunk: id[:], Failures: Map(failures, FromFailure)})
	return Map(reply.GetHolders(), (*Holder).Core), FromStatus(err)
}

// Place implements core.Broker.
func (b RemoteBroker) Place(ctx context.Context, lease core.Lease, c core.Chunk) (core.ChunkID, []core.Holder, error) {
	reply, err := b.Client.Place(ctx, &PlaceRequest{Handle: string(lease.Handle), Chunk: FromChunk(c)})
	return ChunkID(reply.GetChunk()), Map(reply.GetTargets(), (*Holder).Core), FromStatus(err)
}

// Stored implements core.Broker.
func (b RemoteBroker) Stored(ctx context.Context, lease core.Lease, id core.ChunkID, on []core.NodeID, failures []core.Failure) ([]core.Holder, error) {
	reply, err := b.Client.Stored(ctx, &StoredRequest{
		Handle: string(lease.Handle), Chunk: id[:], Failures: Map(failures, FromFailure),
		Stored: Map(on, func(node core.NodeID) []byte { return node[:] }),
	})
	return Map(reply.GetHolders(), (*Holder).Core), FromStatus(err)
}
