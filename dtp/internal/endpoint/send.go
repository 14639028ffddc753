package endpoint

import (
	"context"
	"errors"
	"io"
	"os"
	"time"

	"github.com/gleaner-grid/gleaner/dtp/internal/eblock"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// Writer returns where to write a download's bytes from offset on. In stream
// mode it waits for the client if need be. In block mode several writers may be
// in use at once, and block k of stripeBlock bytes goes to receiver k mod n.
func (e *Endpoint) Writer(ctx context.Context, terms Terms, offset, stripeBlock core.Bytes) (io.Writer, error) {
	if terms.Blocks {
		return &blockWriter{ctx, e, offset, stripeBlock}, nil
	}
	c, err := e.stream(ctx, terms, false)
	if err != nil {
		return nil, err
	}
	return streamWriter{c, terms.ASCII}, nil
}

type streamWriter struct {
	conn  *conn
	ascii bool
}

func (w streamWriter) Write(p []byte) (int, error) {
	out := p
	if w.ascii {
		out = toNetworkLines(p, &w.conn.lastWasCR)
	}
	if err := w.conn.writeAll(out); err != nil {
		return 0, err
	}
	return len(p), nil
}

// EndStream ends a stream-mode download.
func (e *Endpoint) EndStream(ctx context.Context, terms Terms) error {
	c, err := e.stream(ctx, terms, false)
	if err != nil {
		return err
	}
	return broken(e.finish(c))
}

type blockWriter struct {
	ctx                 context.Context
	endpoint            *Endpoint
	offset, stripeBlock core.Bytes
}

func (w *blockWriter) Write(p []byte) (int, error) {
	if err := w.endpoint.sendBlocks(w.ctx, w.offset, p, w.stripeBlock); err != nil {
		return 0, err
	}
	w.offset += core.Bytes(len(p))
	return len(p), nil
}

func (e *Endpoint) sendBlocks(ctx context.Context, offset core.Bytes, data []byte, stripeBlock core.Bytes) error {
	if len(e.pools) == 0 || (len(e.pools) > 1 && stripeBlock <= 0) {
		return fault.New(fault.Internal, "blocks cannot be sent on this endpoint")
	}
	for len(data) > 0 {
		l, n := e.pools[0], core.Bytes(len(data))
		if len(e.pools) > 1 {
			l, n = e.pools[offset/stripeBlock%core.Bytes(len(e.pools))], min(n, stripeBlock-offset%stripeBlock)
		}
		var c *conn
		select {
		case c = <-l.free:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
		err := c.writeBlock(eblock.Header{Offset: offset, Length: n}, data[:n])
		l.free <- c
		if err != nil {
			return err
		}
		offset, data = offset+n, data[n:]
	}
	return nil
}

// EndBlocks sends each connection's EOD. If eods is not 0, one connection to
// each receiver also carries the EOF block.
func (e *Endpoint) EndBlocks(eods int, closing bool) error {
	for _, l := range e.pools {
		for i := range l.count {
			h := eblock.Header{Flags: eblock.EOD}
			if eods > 0 && i == l.count-1 {
				h.Flags, h.EODs = h.Flags|eblock.EOF, eods
			}
			if closing {
				h.Flags |= eblock.WillClose
			}
			if err := e.signal(l, h); err != nil {
				return err
			}
		}
	}
	return nil
}

// Retire closes connections between transfers. It sends a header with only the
// close bit, which a Globus receiver accepts after an EOD and does not count.
func (e *Endpoint) Retire() {
	for _, l := range e.pools {
		for range l.count {
			_ = e.signal(l, eblock.Header{Flags: eblock.WillClose})
		}
	}
	e.Close()
}

// signal sends an empty block on the pool's next connection.
func (e *Endpoint) signal(l *connPool, h eblock.Header) error {
	c := <-l.free
	l.free <- c
	err := c.writeBlock(h, nil)
	if err == nil && h.Flags&eblock.WillClose != 0 {
		err = broken(e.finish(c))
	}
	return err
}

// Barrier finds out whether each receiver has begun this transfer, at the cost of
// one connection to each. It sends an EOD with the close bit and waits for the
// receiver to close: a receiver reads nothing between one transfer's EOD and its
// next transfer. It reports whether all closed in time. Each counts as one EOD.
func (e *Endpoint) Barrier(wait time.Duration) (passed bool, err error) {
	passed, deadline := true, time.Now().Add(wait)
	for _, l := range e.pools {
		c := <-l.free
		l.count--
		if err := c.writeBlock(eblock.Header{Flags: eblock.EOD | eblock.WillClose}, nil); err != nil {
			return false, err
		}
		_ = c.tcp.CloseWrite()
		_ = c.tcp.SetReadDeadline(deadline)
		if _, err := io.Copy(io.Discard, c.tcp); errors.Is(err, os.ErrDeadlineExceeded) {
			passed = false
		}
		e.discard(c)
	}
	return passed, nil
}
