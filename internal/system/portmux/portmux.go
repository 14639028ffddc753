// Package portmux lets two protocols share one port.
package portmux

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"
)

const (
	// sortTime bounds how long a new connection may take to show what it is.
	sortTime = 10 * time.Second
	// maxUnsorted bounds the connections that have not yet shown it.
	maxUnsorted = 1024
	acceptPause = 100 * time.Millisecond
)

// Sorter reads the start of a connection, and returns the connection to serve
// and the listener to give it to.
type Sorter func(net.Conn) (net.Conn, *Listener, error)

// Listener gives the connections of one protocol.
type Listener struct {
	addr   net.Addr
	conns  chan net.Conn
	closed chan struct{}
	once   sync.Once
}

// NewListener returns a listener that Serve can feed.
func NewListener(addr net.Addr) *Listener {
	return &Listener{addr: addr, conns: make(chan net.Conn), closed: make(chan struct{})}
}

// Accept implements net.Listener.
func (l *Listener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

// Close implements net.Listener.
func (l *Listener) Close() error {
	l.once.Do(func() { close(l.closed) })
	return nil
}

// Addr implements net.Listener.
func (l *Listener) Addr() net.Addr { return l.addr }

// Serve sorts connections until ctx ends, and closes the socket.
func Serve(ctx context.Context, socket net.Listener, sort Sorter) {
	defer context.AfterFunc(ctx, func() { _ = socket.Close() })()
	var sorters sync.WaitGroup
	defer sorters.Wait()
	places := make(chan struct{}, maxUnsorted)
	for {
		raw, err := socket.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			time.Sleep(acceptPause)
			continue
		}
		places <- struct{}{}
		sorters.Go(func() {
			defer func() { <-places }()
			if !deliver(ctx, raw, sort) {
				_ = raw.Close()
			}
		})
	}
}

func deliver(ctx context.Context, raw net.Conn, sort Sorter) bool {
	defer context.AfterFunc(ctx, func() { _ = raw.Close() })()
	_ = raw.SetDeadline(time.Now().Add(sortTime))
	conn, to, err := sort(raw)
	if err != nil {
		return false
	}
	_ = raw.SetDeadline(time.Time{})
	select {
	case to.conns <- conn:
		return true
	case <-to.closed:
	case <-ctx.Done():
	}
	return false
}
