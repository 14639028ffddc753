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

	"github.com/gleaner-grid/gleaner/dtp"
	"github.com/gleaner-grid/gleaner/internal/chunk/chunkio"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
	"github.com/gleaner-grid/gleaner/metadata"
	"github.com/gleaner-grid/gleaner/metadata/registry"
)

// Options configure a Server.
type Options struct {
	Authority *identity.Authority
	Registry  *registry.Registry
	// Users is the client library's service, which shares the port and the broker.
	Users Users
	// Leader serves the namespace and, where there are several servers, their front ends.
	Leader wire.LeaderServer
	// HasStandbys tells that there can be several servers.
	HasStandbys bool
	// Leads fails if another server may have taken over.
	Leads    func(context.Context) error
	Servers  func() []string
	Metadata metadata.Benefactors
	Budgets  func() core.Budgets
	Keyring  wire.Keyring
	// OfflineAfter is the silence that ends a benefactor's stream.
	OfflineAfter time.Duration
	// Offline hears of each stream that ends.
	Offline     func(core.NodeID)
	ClearChunks chunkio.Clear
	Log         zerolog.Logger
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
	maxCallsPerConn = 1 << 16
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
		grpc.Creds(existingTLS{insecure.NewCredentials()}), grpc.WaitForHandlers(true), grpc.MaxConcurrentStreams(maxCallsPerConn),
		grpc.StaticStreamWindowSize(wire.Window), grpc.StaticConnWindowSize(wire.Window),
		grpc.ReadBufferSize(readBuffer),
		grpc.KeepaliveParams(keepalive.ServerParameters{MaxConnectionIdle: idleConnLife, Time: pingAfter}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: wire.PingAfter / 2}),
	)
	wire.RegisterClusterServer(server, s)
	wire.RegisterBrokerServer(server, broker{server: s})
	wire.RegisterKeyringServer(server, keyring{server: s})
	wire.RegisterFilesServer(server, s.opts.Users)
	wire.RegisterLeaderServer(server, s.opts.Leader)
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

// Connected returns all that Reach would.
func (s *Server) Connected() map[core.NodeID]dtp.Benefactor {
	s.mu.Lock()
	defer s.mu.Unlock()
	all := make(map[core.NodeID]dtp.Benefactor, len(s.links))
	for id, l := range s.links {
		all[id] = l
	}
	return all
}

// existingTLS tells gRPC about a TLS connection that was made before it came.
type existingTLS struct {
	credentials.TransportCredentials
}

func (existingTLS) ServerHandshake(conn net.Conn) (net.Conn, credentials.AuthInfo, error) {
	return conn, credentials.TLSInfo{State: conn.(*tls.Conn).ConnectionState()}, nil
}

// caller returns the benefactor that makes a call.
func caller(ctx context.Context) (core.NodeID, error) {
	if id, ok := identity.PeerNode(wire.TLSOf(ctx)); ok {
		return id, nil
	}
	return core.NodeID{}, fault.New(fault.Unauthenticated, "only a benefactor that has joined may ask this")
}

// connectedCaller is caller, but also requires that the benefactor's stream is open. That shuts out one that was
// revoked.
func (s *Server) connectedCaller(ctx context.Context) (core.NodeID, error) {
	id, err := caller(ctx)
	if err == nil && s.Reach(id) == nil {
		err = fault.New(fault.Unavailable, "the benefactor is offline")
	}
	return id, err
}
