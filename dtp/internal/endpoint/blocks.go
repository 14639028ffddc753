package endpoint

import (
	"context"
	"errors"
	"io"
	"os"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/dtp/internal/eblock"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// timeoutAfterClose is how long an upload may be silent after a connection closed without
// sending anything. That connection may have been a stray one, or the sender's last.
const timeoutAfterClose = 5 * time.Second

// blockUpload is one block-mode upload. It is complete when the EODs that have
// come equal the count in the EOF block.
type blockUpload struct {
	endpoint    *Endpoint
	watchedSink *watchedSink
	end         context.CancelCauseFunc
	readers     sync.WaitGroup

	mu       sync.Mutex
	eods     int
	expected int // -1 until the EOF block
	// sending counts the connections that have sent data and no EOD yet.
	sending int
	reading map[*conn]struct{}
	kept    []*conn
	// refused is why the last handshake failed.
	refused error
}

var errComplete = errors.New("the upload is complete")

func (e *Endpoint) receiveBlocks(ctx context.Context, terms Terms, in *watchedSink) error {
	if e.listener == nil {
		return fault.New(fault.NoConnection, "the data channel has no port")
	}
	ctx, end := context.WithCancelCause(ctx)
	defer end(nil)
	r := &blockUpload{endpoint: e, watchedSink: in, end: end, expected: -1, reading: map[*conn]struct{}{}}
	if len(e.inbound) == 0 {
		in.timeout.Store(int64(min(terms.Stall, maxConnectWait)))
	}
	r.readers.Go(func() { in.watch(ctx, r.stalled) })
	connected := len(e.inbound) > 0
	for _, c := range e.inbound {
		r.start(ctx, c, terms)
	}
	e.admit(ctx, terms, true, func(c *conn) {
		if !connected {
			in.timeout.Store(int64(terms.Stall))
		}
		connected = true
		r.start(ctx, c, terms)
	})
	err := context.Cause(ctx)
	if errors.Is(err, errComplete) {
		return r.keepConnections()
	}
	e.Abort()
	r.readers.Wait()
	if !connected {
		return fault.Wrap(fault.NoConnection, err, "no data connection was made; is a firewall in the way?")
	}
	return err
}

func (r *blockUpload) stalled(d time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.refused != nil {
		r.end(r.refused)
	}
	if r.expected >= 0 {
		r.end(fault.New(fault.Interrupted, "only %d of %d connections sent their EOD", r.eods, r.expected))
	}
	r.end(errStalled(d))
}

// keepConnections stops the readers of connections that this upload did not
// use, and keeps all that are open for the next.
func (r *blockUpload) keepConnections() error {
	r.mu.Lock()
	for c := range r.reading {
		_ = c.tcp.SetReadDeadline(time.Unix(1, 0))
	}
	r.mu.Unlock()
	r.readers.Wait()
	if r.sending > 0 || r.eods != r.expected {
		r.endpoint.Abort()
		return errMiscounted()
	}
	for _, c := range r.kept {
		_ = c.tcp.SetReadDeadline(time.Time{})
	}
	r.endpoint.inbound = r.kept
	return nil
}

func errMiscounted() error {
	return fault.New(fault.Interrupted, "more connections sent blocks than the EOF block counts")
}

func (r *blockUpload) start(ctx context.Context, c *conn, terms Terms) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.reading)+len(r.kept) >= eblock.MaxEODs {
		r.endpoint.discard(c)
		return
	}
	r.reading[c] = struct{}{}
	r.readers.Go(func() {
		var keep bool
		var err error
		refused := c.secure(ctx, terms)
		if refused == nil {
			keep, err = r.read(c)
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		if refused != nil {
			r.refused = refused
			r.closedSilently(c)
		}
		delete(r.reading, c)
		switch {
		case keep:
			r.kept = append(r.kept, c)
		case err == nil || c.foreign:
			r.endpoint.discard(c)
		default:
			r.end(err)
		}
	})
}

// read takes one connection's blocks up to its EOD, and not a byte more: what
// follows belongs to the next transfer.
func (r *blockUpload) read(c *conn) (keep bool, err error) {
	var buffer []byte
	for first, sending := true, false; ; first = false {
		h, err := c.readHeader()
		switch {
		case errors.Is(err, os.ErrDeadlineExceeded):
			return true, nil
		case err != nil && first && c.headerRead == 0 && fault.Message(err) == "":
			r.closedSilently(c)
			return false, nil
		case errors.Is(err, io.EOF):
			return false, fault.New(fault.Interrupted, "a data connection closed before its EOD")
		case err != nil:
			return false, broken(err)
		case first && h.Flags == eblock.WillClose && h.Length == 0:
			return false, nil // retired, and not counted
		}
		c.foreign = false
		r.watchedSink.timeout.Store(int64(c.tcp.stall))
		r.watchedSink.events.Add(1)
		if h.Length > 0 && !sending {
			sending, buffer = true, make([]byte, min(readSize, max(h.Length, 16*core.KiB)))
			r.note(func() { r.sending++ })
		}
		if err := r.readPayload(c, h, buffer); err != nil {
			return false, err
		}
		r.count(h, sending)
		if h.Flags&eblock.EOD != 0 {
			return h.Flags&eblock.WillClose == 0, nil
		}
	}
}

// closedSilently shortens the timeout after one of the client's connections ended without sending anything.
func (r *blockUpload) closedSilently(c *conn) {
	if !c.foreign {
		r.watchedSink.timeout.Store(min(r.watchedSink.timeout.Load(), int64(timeoutAfterClose)))
	}
}

func (c *conn) readHeader() (eblock.Header, error) {
	for c.headerRead < len(c.header) {
		n, err := c.Read(c.header[c.headerRead:])
		c.headerRead += n
		if err != nil && c.headerRead < len(c.header) {
			return eblock.Header{}, err
		}
	}
	c.headerRead = 0
	return eblock.Decode(c.header)
}

func (r *blockUpload) readPayload(c *conn, h eblock.Header, buffer []byte) error {
	for h.Length > 0 {
		n, err := c.Read(buffer[:min(h.Length, core.Bytes(len(buffer)))])
		if n > 0 {
			if err := r.watchedSink.take(buffer[:n], h.Offset); err != nil {
				return err
			}
		}
		h.Offset, h.Length = h.Offset+core.Bytes(n), h.Length-core.Bytes(n)
		switch {
		case h.Length == 0:
		case errors.Is(err, io.EOF):
			return fault.New(fault.Interrupted, "a data connection closed in the middle of a block")
		case err != nil:
			return broken(err)
		}
	}
	return nil
}

func (r *blockUpload) note(change func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change()
	switch {
	case r.expected < 0 || r.eods < r.expected:
	case r.eods == r.expected:
		r.end(errComplete)
	default:
		r.end(errMiscounted())
	}
}

func (r *blockUpload) count(h eblock.Header, sending bool) {
	if h.Flags&(eblock.EOD|eblock.EOF) == 0 {
		return
	}
	r.note(func() {
		if h.Flags&eblock.EOF != 0 {
			r.expected = h.EODs
		}
		if h.Flags&eblock.EOD != 0 {
			r.eods++
			if sending {
				r.sending--
			}
		}
	})
}
