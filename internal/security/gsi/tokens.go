package gsi

import (
	"bytes"
	"net"
	"os"
	"sync"
	"time"
)

// tokenConn lets crypto/tls work on tokens in place of a socket.
type tokenConn struct {
	in bytes.Buffer
	// wait, set during the handshake, returns when the next token is in, or
	// false if none will come.
	wait func() bool

	mu  sync.Mutex // reading can write too: alerts and key updates
	out []byte
}

// Read reports an empty buffer as a timeout, the one error after which
// crypto/tls can read on.
func (c *tokenConn) Read(p []byte) (int, error) {
	for c.in.Len() == 0 {
		if c.wait == nil {
			return 0, os.ErrDeadlineExceeded
		}
		if !c.wait() {
			return 0, net.ErrClosed
		}
	}
	return c.in.Read(p)
}

func (c *tokenConn) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.out = append(c.out, p...)
	return len(p), nil
}

// take returns what was written since the last call.
func (c *tokenConn) take() []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	out := c.out
	c.out = nil
	return out
}

func (*tokenConn) Close() error                     { return nil }
func (*tokenConn) LocalAddr() net.Addr              { return &net.TCPAddr{} }
func (*tokenConn) RemoteAddr() net.Addr             { return &net.TCPAddr{} }
func (*tokenConn) SetDeadline(time.Time) error      { return nil }
func (*tokenConn) SetReadDeadline(time.Time) error  { return nil }
func (*tokenConn) SetWriteDeadline(time.Time) error { return nil }
