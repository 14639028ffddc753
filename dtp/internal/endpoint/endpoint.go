// Package endpoint holds one process's part of one session's data connections, and
// moves bytes over them. It makes no decisions, and knows nothing of other processes.
package endpoint

import (
	"context"
	"net"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

const (
	dialTimeout = 5 * time.Second
	// maxConnectWait bounds the wait for a client's first connection.
	maxConnectWait = time.Minute
)

// Terms hold for every connection of a transfer.
type Terms struct {
	Blocks, ASCII bool
	// Stall is how long a transfer may move nothing.
	Stall time.Duration
	// Buffer is the size of each socket's buffers; 0 leaves it to the system.
	Buffer int
	// Secure, if not nil, makes the handshake with which a connection begins,
	// and returns what carries the payload.
	Secure func(ctx context.Context, raw net.Conn, connector bool) (net.Conn, error)
	// Authenticates is true if Secure lets only the user's own peers through.
	Authenticates bool
	// Grid is true for a GridFTP client, which may have another server connect in its place.
	Grid bool
	// Asked is when the client asked for the transfer.
	Asked time.Time
}

// Endpoint is a set of data connections, either active (see Connect) or passive
// (see Listen). Only Abort and block-mode writers may be used concurrently.
type Endpoint struct {
	listener *listener
	// pools has the connections that we made, one pool for each address.
	pools []*connPool
	// inbound has the connections that a block-mode sender left open.
	inbound []*conn

	mu      sync.Mutex
	open    map[*conn]struct{}
	aborted bool
}

// connPool is the connections to one receiver. A block goes out on whichever is free.
type connPool struct {
	free  chan *conn
	count int
}

// New returns an endpoint with no connections.
func New() *Endpoint { return &Endpoint{open: map[*conn]struct{}{}} }

// Connect makes streams connections to each address, from local if that is valid.
func (e *Endpoint) Connect(ctx context.Context, terms Terms, local netip.Addr, addrs []netip.AddrPort, streams int) error {
	dials, ctx := errgroup.WithContext(ctx)
	for _, addr := range addrs {
		l := &connPool{free: make(chan *conn, streams), count: streams}
		e.pools = append(e.pools, l)
		for range streams {
			dials.Go(func() error {
				c, err := e.dial(ctx, terms, local, addr)
				if err == nil {
					l.free <- c
				}
				return err
			})
		}
	}
	return dials.Wait()
}

func (e *Endpoint) dial(ctx context.Context, terms Terms, local netip.Addr, addr netip.AddrPort) (*conn, error) {
	dialer := net.Dialer{Timeout: dialTimeout}
	if local.IsValid() && local.Is4() == addr.Addr().Is4() && local.IsLoopback() == addr.Addr().IsLoopback() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(local, 0))
	}
	raw, err := dialer.DialContext(ctx, "tcp", addr.String())
	if err != nil {
		return nil, fault.Wrap(fault.NoConnection, err, "cannot connect to %s; behind a firewall or NAT, use passive mode", addr)
	}
	c := e.track(raw.(*net.TCPConn), terms)
	c.connector = true
	if !terms.Blocks {
		return c, nil // the client of a stream answers a handshake only after its 150
	}
	return c, c.secure(ctx, terms)
}

// track registers a socket, so that Close and Abort close it.
func (e *Endpoint) track(raw *net.TCPConn, terms Terms) *conn {
	c := newConn(raw, terms)
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.aborted {
		c.reset()
	}
	e.open[c] = struct{}{}
	return c
}

// finish closes a connection cleanly, ending any TLS on it.
func (e *Endpoint) finish(c *conn) error {
	defer e.discard(c)
	return c.Close()
}

// discard closes a connection's socket and sends nothing more.
func (e *Endpoint) discard(c *conn) {
	e.mu.Lock()
	defer e.mu.Unlock()
	delete(e.open, c)
	_ = c.tcp.Close()
}

// Close ends an endpoint that no transfer is using. What was sent still arrives.
func (e *Endpoint) Close() { e.shut(func(c *conn) { _ = c.tcp.Close() }) }

// Abort resets every connection, so that the peer cannot take the end for the
// end of a file. Whatever is under way fails.
func (e *Endpoint) Abort() { e.shut((*conn).reset) }

func (e *Endpoint) shut(end func(*conn)) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.aborted = true
	for c := range e.open {
		end(c)
	}
	clear(e.open)
	if e.listener != nil {
		e.listener.close()
	}
}

// stream returns the one connection of a stream-mode transfer.
func (e *Endpoint) stream(ctx context.Context, terms Terms, receiving bool) (*conn, error) {
	if len(e.pools) == 0 {
		if e.listener == nil {
			return nil, fault.New(fault.NoConnection, "the data channel has no connection")
		}
		c, err := e.acceptStream(ctx, terms, receiving)
		if err != nil {
			return nil, err
		}
		e.pools = []*connPool{{free: make(chan *conn, 1), count: 1}}
		e.pools[0].free <- c
	}
	c := <-e.pools[0].free
	e.pools[0].free <- c
	return c, c.secure(ctx, terms)
}

// Peer returns the address at the far end of one of the connections, or the
// zero address while there is none. It may be called at any time.
func (e *Endpoint) Peer() netip.Addr {
	e.mu.Lock()
	defer e.mu.Unlock()
	for c := range e.open {
		if addr, ok := c.tcp.RemoteAddr().(*net.TCPAddr); ok {
			return addr.AddrPort().Addr()
		}
	}
	return netip.Addr{}
}
