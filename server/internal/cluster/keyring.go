package cluster

import (
	"context"

	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
)

// keyring offers a wire.Keyring to benefactors.
type keyring struct {
	wire.UnimplementedKeyringServer
	server *Server
}

func (k keyring) Sign(ctx context.Context, r *wire.SignRequest) (*wire.Signature, error) {
	return forBenefactor(ctx, k.server, r, k.server.opts.Keyring.Sign)
}

func (k keyring) CheckPeer(ctx context.Context, r *wire.CheckPeerRequest) (*wire.PeerAccepted, error) {
	return forBenefactor(ctx, k.server, r, k.server.opts.Keyring.CheckPeer)
}

func forBenefactor[Request, Reply any](ctx context.Context, s *Server, r Request, serve func(context.Context, Request) (Reply, error)) (reply Reply, err error) {
	if _, err = s.connectedCaller(ctx); err == nil {
		reply, err = serve(ctx, r)
	}
	return reply, wire.ToStatus(err)
}
