// Package cluster is the server's end of the benefactors' protocol: it admits
// them, keeps their streams, and carries orders out and outcomes back. It
// decides nothing about replicas or transfers.
package cluster

import (
	"context"
	"crypto/tls"
	"net"
	"sync"
	"time"

	"github.com/rs/zerolog"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/peer"

	"github.com/gleaner-grid/gleaner/dtp"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/fault"
	"github.com/gleaner-grid/gleaner/internal/identity"
	"github.com/gleaner-grid/gleaner/internal/wire"
	"github.com/gleaner-grid/gleaner/metadata"
	"github.com/gleaner-grid/gleaner/metadata/registry"
)

// Options configure a Server.
type Options struct {
	Authority *identity.Authority
	Registry  *registry.Registry
	// Users is the client library's service, which shares the port and the broker.
	Users    Users
	Metadata *metadata.Service
	Budgets  func() core.Budgets
	Keyring  wire.Keyring
	// OfflineAfter is the silence that ends a benefactor's stream.
	OfflineAfter time.Duration
	// Offline hears of each stream that ends.
	Offline  func(core.NodeID)
	ChunkTLS bool
	Log      zerolog.Logger
}

// Users serves the client library.
type Users interface {
	wire.FilesServer
	// Owns reports whether the caller has this handle open.
	Owns(ctx context.Context, handle core.Handle) bool
}

const (
	// A connection that is silent for pingAfter is asked whether it is still there.
	pingAfter       = 30 * time.Second
	maxCallsPerConn = 4096
	// readBuffer is small because each benefactor costs one, and TLS has its own.
	readBuffer = 4 << 10
	// idleConnLife ends a connection that has no stream, such as one that only joined.
	idleConnLife = time.Minute
)

// Server keeps the benefactors' streams.
type Server struct {
	wire.UnimplementedClusterServer
	opts    Options
	streams sync.WaitGroup

	mu    sync.Mutex
	links map[core.NodeID]*link
}

// New returns a server that is not yet listening.
func New(o Options) *Server { return &Server{opts: o, links: map[core.NodeID]*link{}} }

// Serve answers until ctx ends. The listener gives TLS connections whose
// handshake is done.
func (s *Server) Serve(ctx context.Context, listener net.Listener) {
	server := grpc.NewServer(
		grpc.Creds(handshaken{insecure.NewCredentials()}), grpc.WaitForHandlers(true), grpc.MaxConcurrentStreams(maxCallsPerConn),
		grpc.StaticStreamWindowSize(wire.Window), grpc.StaticConnWindowSize(wire.Window),
		grpc.ReadBufferSize(readBuffer),
		grpc.KeepaliveParams(keepalive.ServerParameters{MaxConnectionIdle: idleConnLife, Time: pingAfter}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: wire.PingAfter / 2}),
	)
	wire.RegisterClusterServer(server, s)
	wire.RegisterBrokerServer(server, broker{server: s})
	wire.RegisterKeyringServer(server, keyring{server: s})
	wire.RegisterFilesServer(server, s.opts.Users)
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(listener) })
	<-ctx.Done()
	server.Stop()
	serving.Wait()
	s.streams.Wait()
}

// Reach returns nil for a benefactor that is not connected.
func (s *Server) Reach(id core.NodeID) dtp.Benefactor {
	s.mu.Lock()
	defer s.mu.Unlock()
	if l := s.links[id]; l != nil {
		return l
	}
	return nil
}

// handshaken tells gRPC about a TLS connection that was made before it came.
type handshaken struct {
	credentials.TransportCredentials
}

func (handshaken) ServerHandshake(conn net.Conn) (net.Conn, credentials.AuthInfo, error) {
	return conn, credentials.TLSInfo{State: conn.(*tls.Conn).ConnectionState()}, nil
}

// caller returns the benefactor that makes a call.
func caller(ctx context.Context) (core.NodeID, *peer.Peer, error) {
	if p, ok := peer.FromContext(ctx); ok {
		if id, ok := identity.PeerNode(p.AuthInfo.(credentials.TLSInfo).State); ok {
			return id, p, nil
		}
	}
	return core.NodeID{}, nil, fault.New(fault.Unauthenticated, "only a benefactor that has joined may ask this")
}

// attendee is caller for a benefactor whose stream is up, as that of one that
// was revoked never is.
func (s *Server) attendee(ctx context.Context) (core.NodeID, error) {
	id, _, err := caller(ctx)
	if err == nil && s.Reach(id) == nil {
		err = fault.New(fault.Unavailable, "the benefactor is offline")
	}
	return id, err
}

func errRevoked() error {
	return fault.New(fault.Permission, "the operator has revoked this benefactor; its folder can be deleted")
}

// Revoke shuts a benefactor out for good, and gives up its replicas.
func (s *Server) Revoke(ctx context.Context, id core.NodeID) error {
	if err := s.opts.Registry.UpdateNode(ctx, id, func(n *registry.Node) { n.Revoked = true }); err != nil {
		return err
	}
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
	return &wire.JoinReply{Cluster: cluster[:], Certificate: certificate, Authority: s.opts.Authority.CertDER()}, nil
}
