package testbed

import (
	"context"
	"io"
	"net"
	"sync"
)

// Cable forwards TCP connections on loopback, and can be unplugged.
type Cable struct {
	// Addr is the near end.
	Addr string

	mu      sync.Mutex
	plugged chan struct{} // closed while bytes flow
	life    context.Context
	reset   context.CancelFunc
}

// Cable lays a cable to the address far.
func (b *Bed) Cable(far string) *Cable {
	b.Helper()
	c := &Cable{Addr: b.Addr(), plugged: make(chan struct{})}
	listener, err := net.Listen("tcp", c.Addr)
	b.Must(err)
	close(c.plugged)
	c.life, c.reset = context.WithCancel(context.Background())
	var acceptor, forwarders sync.WaitGroup
	acceptor.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			life, _ := c.state()
			forwarders.Go(func() { c.forward(life, conn, far) })
		}
	})
	b.Cleanup(func() {
		_ = listener.Close()
		acceptor.Wait()
		c.Reset()
		forwarders.Wait()
	})
	return c
}

// Unplug holds back every byte and every hang-up, both ways, until plug is
// called. Neither end is told.
func (c *Cable) Unplug() (plug func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	plugged := make(chan struct{})
	c.plugged = plugged
	return func() { close(plugged) }
}

// Reset ends the connections that are open, and drops what they held back.
func (c *Cable) Reset() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.reset()
	c.life, c.reset = context.WithCancel(context.Background())
}

func (c *Cable) state() (life context.Context, plugged <-chan struct{}) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.life, c.plugged
}

func (c *Cable) forward(life context.Context, near net.Conn, addr string) {
	defer near.Close()
	far, err := net.Dial("tcp", addr)
	if err != nil {
		return
	}
	defer far.Close()
	hangUp := func() { _, _ = near.Close(), far.Close() }
	defer context.AfterFunc(life, hangUp)()
	carry := func(to, from net.Conn) {
		if _, err := io.Copy(to, heldBack{from, c, life}); err != nil {
			hangUp()
		}
		_ = to.(*net.TCPConn).CloseWrite()
	}
	var back sync.WaitGroup
	back.Go(func() { carry(near, far) })
	carry(far, near)
	back.Wait()
}

// heldBack hands on what it has read only while the cable is plugged in.
type heldBack struct {
	from  io.Reader
	cable *Cable
	life  context.Context
}

func (h heldBack) Read(p []byte) (int, error) {
	n, err := h.from.Read(p)
	_, plugged := h.cable.state()
	select {
	case <-plugged:
		return n, err
	case <-h.life.Done():
		return 0, net.ErrClosed
	}
}
