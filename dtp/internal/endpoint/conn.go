package endpoint

import (
	"errors"
	"net"
	"os"
	"time"

	"github.com/gleaner-grid/gleaner/internal/eblock"
	"github.com/gleaner-grid/gleaner/internal/fault"
)

// conn is one data connection.
type conn struct {
	// Conn carries the payload.
	net.Conn
	tcp *patientConn

	// header holds the bytes of a block header that have come so far.
	header     [eblock.HeaderSize]byte
	headerRead int
	// stranger is set until a connection from another address than the
	// client's has shown that it belongs to the transfer.
	stranger bool
	// lastWasCR carries TYPE A's state from one write to the next.
	lastWasCR bool
}

func newConn(raw *net.TCPConn, stall time.Duration) *conn {
	tcp := &patientConn{raw, stall}
	return &conn{Conn: tcp, tcp: tcp}
}

func (c *conn) reset() {
	_ = c.tcp.SetLinger(0)
	_ = c.tcp.Close()
}

func (c *conn) writeBlock(h eblock.Header, payload []byte) error {
	header := h.Encode()
	return broken(c.tcp.writeAll(header[:], payload))
}

// patientConn gives up on a write only when no byte at all has gone for a while.
type patientConn struct {
	*net.TCPConn
	stall time.Duration
}

func (c *patientConn) Write(p []byte) (int, error) {
	if err := c.writeAll(p); err != nil {
		return 0, err
	}
	return len(p), nil
}

func (c *patientConn) writeAll(parts ...[]byte) error {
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
