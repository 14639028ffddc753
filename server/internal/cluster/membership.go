package cluster

import (
	"context"
	"time"

	"google.golang.org/grpc/peer"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
)

func errRevoked() error {
	return fault.New(fault.Permission, "the operator has revoked this benefactor; its folder can be deleted")
}

// Expel ends the stream of a benefactor that is on record as revoked, and gives up its replicas.
func (s *Server) Expel(ctx context.Context, id core.NodeID) error {
	// A stream that was being admitted just then shows up a moment later.
	const step, steps = 20 * time.Millisecond, 500
	for range steps {
		if l, connected := s.Reach(id).(*link); connected {
			l.end(errRevoked())
		}
		if err := s.opts.Metadata.Forget(ctx, id); !fault.Is(err, fault.Conflict) {
			return err
		}
		time.Sleep(step)
	}
	return fault.New(fault.Unavailable, "the benefactor is revoked, but its stream has not ended; try again")
}

// Join implements wire.ClusterServer.
func (s *Server) Join(ctx context.Context, request *wire.JoinRequest) (*wire.JoinReply, error) {
	reply, err := s.join(ctx, request)
	if p, ok := peer.FromContext(ctx); ok && err != nil {
		s.opts.Log.Warn().Stringer("from", p.Addr).Err(err).Msg("a benefactor was refused")
	}
	return reply, wire.ToStatus(err)
}

func (s *Server) join(ctx context.Context, request *wire.JoinRequest) (*wire.JoinReply, error) {
	if err := s.opts.Registry.CheckJoinSecret(ctx, request.GetSecret()); err != nil {
		return nil, err
	}
	cluster, id := s.opts.Registry.Cluster(), wire.NodeID(request.GetNode())
	if held := request.GetCluster(); len(held) > 0 && string(held) != string(cluster[:]) {
		return nil, fault.New(fault.Conflict, "the folder holds chunks of another store; if that store's server was lost, keep them and rebuild it with `gleaner recover`; otherwise choose another folder, or empty this one")
	}
	// A token must not be a way to become a benefactor that exists.
	switch node, err := s.opts.Registry.Node(ctx, id); {
	case node.Revoked:
		return nil, errRevoked()
	case (err == nil && !node.MayRejoin) || id == core.FrontEnd() || id == core.Library():
		return nil, fault.New(fault.Conflict, "a benefactor has this identity already; empty the folder and join anew")
	case err != nil && !fault.Is(err, fault.NotFound):
		return nil, err
	}
	certificate, err := s.opts.Authority.IssueNode(id, request.GetPublicKey())
	if err != nil {
		return nil, err
	}
	if err := s.opts.Registry.UseJoinSecret(ctx, request.GetSecret(), id); err != nil {
		return nil, err
	}
	return &wire.JoinReply{Cluster: cluster[:], Certificate: certificate, Authority: s.opts.Authority.CertDER()}, nil
}

// Renew implements wire.ClusterServer.
func (s *Server) Renew(ctx context.Context, old *wire.Certificate) (*wire.Certificate, error) {
	id, renewed, err := s.opts.Authority.Renew(old.GetDer())
	if err != nil {
		return nil, wire.ToStatus(err)
	}
	switch node, err := s.opts.Registry.Node(ctx, id); {
	case node.Revoked:
		return nil, wire.ToStatus(errRevoked())
	case err != nil && !fault.Is(err, fault.NotFound):
		return nil, wire.ToStatus(err)
	}
	return &wire.Certificate{Der: renewed}, nil
}
