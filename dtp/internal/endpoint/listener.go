package endpoint

import (
	"context"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/fault"
)

// maxArrivals bounds the connections that wait for a transfer to take them.
const maxArrivals = 256

type listener struct {
	socket   *net.TCPListener
	client   netip.Addr
	arrivals chan *net.TCPConn
	accepter sync.WaitGroup
}

// Listen opens a port on local for the client, and returns its number.
func (e *Endpoint) Listen(local, client netip.Addr) (uint16, error) {
	socket, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(netip.AddrPortFrom(local, 0)))
	if err != nil {
		return 0, fault.Wrap(fault.NoConnection, err, "cannot open a data port")
	}
	l := &listener{socket: socket, client: client, arrivals: make(chan *net.TCPConn, maxArrivals)}
	l.accepter.Go(l.accept)
	e.mu.Lock()
	defer e.mu.Unlock()
	e.listener = l
	return socket.Addr().(*net.TCPAddr).AddrPort().Port(), nil
}

func (l *listener) accept() {
	for {
		raw, err := l.socket.AcceptTCP()
		if err != nil {
			return
		}
		if raw.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap() != l.client {
			_ = raw.Close()
			continue
		}
		select {
		case l.arrivals <- raw:
		default:
			_ = raw.Close()
		}
	}
}

func (l *listener) close() {
	_ = l.socket.Close()
	l.accepter.Wait()
	for {
		select {
		case raw := <-l.arrivals:
			_ = raw.Close()
		default:
			return
		}
	}
}

func errNobodyCame(wait time.Duration) error {
	return fault.New(fault.NoConnection, "nobody connected to the data port in %s; is a firewall in the way?", wait)
}

func (e *Endpoint) acceptStream(ctx context.Context, terms Terms) (*conn, error) {
	wait := min(terms.Stall, maxConnectWait)
	select {
	case raw := <-e.listener.arrivals:
		return e.adopt(raw, terms), nil
	case <-time.After(wait):
		return nil, errNobodyCame(wait)
	case <-ctx.Done():
		return nil, fault.Wrap(fault.NoConnection, context.Cause(ctx), "the transfer ended before a data connection was made")
	}
}
