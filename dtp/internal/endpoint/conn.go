package endpoint

import (
	"bytes"
	"context"
	"errors"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gleaner-grid/gleaner/dtp/internal/eblock"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// conn is one data connection.
type conn struct {
	// Conn carries the payload.
	net.Conn
	tcp                *stallConn
	connector, secured bool

	// header holds the bytes of a block header that have come so far.
	header     [eblock.HeaderSize]byte
	headerRead int
	// foreign is set on a connection from another address than the client's, until
	// it has sent a good header. Until then its errors do not fail the transfer.
	foreign bool
	// lastWasCR carries TYPE A's state from one write to the next.
	lastWasCR bool
}

// handshakeTime allows for a third-party peer that is still being set up.
const handshakeTime = 30 * time.Second

func newConn(raw *net.TCPConn, terms Terms) *conn {
	if terms.Buffer > 0 { // a request, which the system may cut down
		_, _ = raw.SetReadBuffer(terms.Buffer), raw.SetWriteBuffer(terms.Buffer)
	}
	tcp := &stallConn{TCPConn: raw, stall: terms.Stall}
	return &conn{Conn: tcp, tcp: tcp}
}

// secure makes the connection's handshake, if one is due.
func (c *conn) secure(ctx context.Context, terms Terms) error {
	if c.secured || terms.Secure == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, min(terms.Stall, handshakeTime))
	defer cancel()
	payload, err := terms.Secure(ctx, c.tcp, c.connector)
	if fault.Is(err, fault.Unsupported) {
		return fault.Wrap(fault.NoConnection, err, "%s", fault.Message(err)) // it says what to do
	} else if err != nil {
		return fault.Wrap(fault.NoConnection, err, "the data connection's handshake failed")
	}
	c.Conn, c.secured = payload, true
	return nil
}

func (c *conn) reset() {
	_ = c.tcp.SetLinger(0)
	_ = c.tcp.Close()
}

func (c *conn) writeBlock(h eblock.Header, payload []byte) error {
	header := h.Encode()
	return c.writeAll(header[:], payload)
}

func (c *conn) writeAll(parts ...[]byte) error {
	if c.Conn == net.Conn(c.tcp) {
		return broken(c.tcp.writeAll(parts...))
	}
	return broken(c.tcp.gather(func() error {
		_, err := (*net.Buffers)(&parts).WriteTo(c.Conn)
		return err
	}))
}

// stallConn fails a write only when no byte at all has been sent for the stall time.
type stallConn struct {
	*net.TCPConn
	stall time.Duration
	// gathered, while it is set, collects what is written.
	gathered atomic.Pointer[bytes.Buffer]
}

var gatherBuffers = sync.Pool{New: func() any { return new(bytes.Buffer) }}

// gather sends what write writes in one system call. TLS would make one for
// each record of 16 KiB.
func (c *stallConn) gather(write func() error) error {
	buffer := gatherBuffers.Get().(*bytes.Buffer)
	defer gatherBuffers.Put(buffer)
	buffer.Reset()
	c.gathered.Store(buffer)
	err := write()
	c.gathered.Store(nil)
	if err != nil {
		return err
	}
	return c.writeAll(buffer.Bytes())
}

func (c *stallConn) Write(p []byte) (int, error) {
	if buffer := c.gathered.Load(); buffer != nil {
		return buffer.Write(p)
	}
	if err := c.writeAll(p); err != nil {
		return 0, err
	}
	return len(p), nil
}

func (c *stallConn) writeAll(parts ...[]byte) error {
	for rest := net.Buffers(parts); ; {
		_ = c.SetWriteDeadline(time.Now().Add(c.stall))
		n, err := rest.WriteTo(c.TCPConn)
		if n == 0 || !errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
	}
}

// broken gives a socket's error its kind.
func broken(err error) error {
	switch {
	case err == nil || fault.Message(err) != "":
		return err
	case errors.Is(err, os.ErrDeadlineExceeded):
		return fault.Wrap(fault.Interrupted, err, "the data connection stalled")
	}
	return fault.Wrap(fault.Interrupted, err, "the data connection broke")
}
