// Package rpctest serves the cluster port's gRPC services on loopback, for tests.
package rpctest

import (
	"context"
	"crypto/tls"
	"net"
	"sync"
	"testing"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/metadata/metadatatest"
	"github.com/gleaner-grid/gleaner/server/internal/cluster"
)

// Serve answers until the test ends or stop is called, and returns the address.
func Serve(t *testing.T, s *metadatatest.Store, users cluster.Users, leader wire.LeaderServer) (addr string, stop func()) {
	config := s.Authority.ServerTLS()
	config.NextProtos = []string{"h2"}
	socket, err := tls.Listen("tcp", "127.0.0.1:0", config)
	if err != nil {
		t.Fatal(err)
	}
	service := cluster.New(cluster.Options{Users: users, Leader: leader, Metadata: s.Benefactors(), Log: zerolog.Nop()})
	ctx, cancel := context.WithCancel(context.Background())
	var serving sync.WaitGroup
	serving.Go(func() { service.Serve(ctx, handshaking{socket}) })
	stop = func() { cancel(); serving.Wait() }
	t.Cleanup(stop)
	return socket.Addr().String(), stop
}

// handshaking completes each handshake, as the cluster port does.
type handshaking struct{ net.Listener }

func (h handshaking) Accept() (net.Conn, error) {
	conn, err := h.Listener.Accept()
	if err == nil {
		_ = conn.(*tls.Conn).Handshake() // a failure shows at the first read
	}
	return conn, err
}
