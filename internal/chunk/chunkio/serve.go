package chunkio

import (
	"context"
	"crypto/tls"
	"io"
	"log"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/system/portmux"
)

const (
	tlsHandshakeRecord = 0x16
	maxHeaderBytes     = 8 << 10
	// shutdownTime is how long requests under way may take to end.
	shutdownTime = 5 * time.Second
)

// Serve answers on one port, with and without TLS, until ctx ends.
func Serve(ctx context.Context, socket net.Listener, handler http.Handler, config *tls.Config) {
	server := &http.Server{
		Handler: handler, ReadHeaderTimeout: readStall, IdleTimeout: 2 * idleConnLife,
		MaxHeaderBytes: maxHeaderBytes, ErrorLog: log.New(io.Discard, "", 0),
	}
	sorted := portmux.NewListener(socket.Addr())
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(sorted) })
	portmux.Serve(ctx, socket, func(raw net.Conn) (net.Conn, *portmux.Listener, error) {
		conn := &peekedConn{TCPConn: raw.(*net.TCPConn), first: make([]byte, 1)}
		if _, err := io.ReadFull(raw, conn.first); err != nil || conn.first[0] != tlsHandshakeRecord {
			return conn, sorted, err
		}
		return tls.Server(conn, config), sorted, nil
	})
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownTime)
	defer cancel()
	_ = server.Shutdown(last)
	_ = server.Close()
	serving.Wait()
}

// peekedConn gives back the byte that was looked at. It embeds the concrete
// type so that net/http still finds sendfile.
type peekedConn struct {
	*net.TCPConn
	first []byte
}

func (c *peekedConn) Read(p []byte) (int, error) {
	if len(c.first) == 0 {
		return c.TCPConn.Read(p)
	}
	n := copy(p, c.first)
	c.first = c.first[n:]
	return n, nil
}
