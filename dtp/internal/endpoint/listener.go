package endpoint

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

const (
	// maxArrivals bounds the connections that wait for a transfer to take them.
	// Other hosts have a queue of their own, so they cannot crowd the client out.
	maxArrivals = 256
	// clientGrace is how long the client has to show that it sends by itself,
	// before another host is taken for a server that sends in its place.
	clientGrace = 250 * time.Millisecond
	// tooEarly is the age, at the time of the command, from which a connection cannot be that of such a server.
	tooEarly = time.Second
)

// allowedHosts says who may use a data port.
type allowedHosts uint8

const (
	undecided allowedHosts = iota
	clientOnly
	anyHost
)

type arrival struct {
	raw *net.TCPConn
	at  time.Time
}

type listener struct {
	socket       *net.TCPListener
	own, others  chan arrival
	accepter     sync.WaitGroup
	allowedHosts allowedHosts
}

// Listen opens a port on local for the client, and returns its number.
func (e *Endpoint) Listen(local netip.Addr, ports core.PortRange, client netip.Addr) (uint16, error) {
	socket, err := listenWithin(local, ports)
	if err != nil {
		return 0, err
	}
	l := &listener{socket: socket, own: make(chan arrival, maxArrivals), others: make(chan arrival, maxArrivals)}
	l.accepter.Go(func() { l.accept(client) })
	e.mu.Lock()
	defer e.mu.Unlock()
	e.listener = l
	return socket.Addr().(*net.TCPAddr).AddrPort().Port(), nil
}

// listenWithin listens on a port of the range. It starts at random, so that the next port cannot be guessed.
func listenWithin(local netip.Addr, ports core.PortRange) (socket *net.TCPListener, err error) {
	count := int(ports.Last-ports.First) + 1
	start := rand.IntN(count)
	for i := range count {
		port := ports.First + uint16((start+i)%count)
		if socket, err = net.ListenTCP("tcp", net.TCPAddrFromAddrPort(netip.AddrPortFrom(local, port))); err == nil {
			return socket, nil
		}
	}
	return nil, fault.Wrap(fault.NoConnection, err, "no data port is free; try again later")
}

func (l *listener) accept(client netip.Addr) {
	for {
		raw, err := l.socket.AcceptTCP()
		if err != nil {
			return
		}
		queue := l.others
		if raw.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap() == client {
			queue = l.own
		}
		select {
		case queue <- arrival{raw, time.Now()}:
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
		case a := <-l.own:
			_ = a.raw.Close()
		case a := <-l.others:
			_ = a.raw.Close()
		default:
			return
		}
	}
}

// admit passes on the connections that may belong to the transfer, until ctx ends.
//
// If the handshake authenticates, any host may try it. Otherwise only the client's
// own address is let in. The exception is a GridFTP upload that the client does
// not send itself: a third-party transfer, whose sender the protocol never names.
func (e *Endpoint) admit(ctx context.Context, terms Terms, receiving bool, take func(*conn)) {
	l := e.listener
	if !receiving || (!terms.Grid && !terms.Blocks) {
		l.allowedHosts = clientOnly
	}
	// A GridFTP client that sends blocks connects before it asks. One of a
	// server's several senders may share its address, but comes later.
	asksLast, grace := terms.Grid && terms.Blocks, time.After(clientGrace)
	if asksLast || terms.Authenticates {
		grace = nil
	}
	for {
		others := l.others
		if l.allowedHosts == undecided && (grace != nil || len(l.own) > 0) {
			others = nil
		}
		select {
		case <-ctx.Done():
			return
		case <-grace:
			grace = nil
		case a := <-l.own:
			if l.allowedHosts == undecided && (!asksLast || a.at.Before(terms.Asked)) {
				l.allowedHosts = clientOnly
			}
			take(e.track(a.raw, terms))
		case a := <-others:
			if l.allowedHosts == undecided && terms.Asked.Sub(a.at) < tooEarly {
				l.allowedHosts = anyHost
			}
			if l.allowedHosts != anyHost && !terms.Authenticates {
				_ = a.raw.Close()
				continue
			}
			c := e.track(a.raw, terms)
			c.foreign = true
			take(c)
		}
	}
}

// emptyGrace is how long another host's empty upload waits for a better one.
const emptyGrace = 2 * time.Second

// awaitFirstByte keeps a port scanner, which connects and says nothing, from
// being taken for a third party's upload. The byte is kept for receiveStream.
func (c *conn) awaitFirstByte(ctx context.Context) (err error) {
	stop := context.AfterFunc(ctx, func() { _ = c.tcp.SetReadDeadline(time.Unix(1, 0)) })
	if c.headerRead, err = c.Read(c.header[:1]); errors.Is(err, io.EOF) && pace.Sleep(ctx, emptyGrace) {
		err = nil
	}
	if !stop() {
		return context.Cause(ctx)
	}
	return err
}

// acceptStream returns the first connection that passes its handshake.
func (e *Endpoint) acceptStream(ctx context.Context, terms Terms, receiving bool) (*conn, error) {
	wait := min(terms.Stall, maxConnectWait)
	ctx, end := context.WithCancelCause(ctx)
	defer end(nil)
	var (
		mu         sync.Mutex
		winner     *conn
		refused    error
		handshakes sync.WaitGroup
	)
	timeout := time.AfterFunc(wait, func() { end(context.DeadlineExceeded) })
	defer timeout.Stop()
	slots := make(chan struct{}, maxArrivals)
	e.admit(ctx, terms, receiving, func(c *conn) {
		if c.foreign && len(slots) > maxArrivals/2 {
			e.discard(c)
			return
		}
		slots <- struct{}{}
		try := func() {
			err := c.secure(ctx, terms)
			if err == nil && c.foreign && !terms.Authenticates {
				err = c.awaitFirstByte(ctx)
			}
			mu.Lock()
			defer mu.Unlock()
			<-slots
			if err == nil && winner == nil {
				winner = c
				end(nil)
				return
			}
			e.discard(c)
			if !c.foreign && ctx.Err() == nil {
				refused = err
				timeout.Reset(min(wait, timeoutAfterClose))
			}
		}
		if terms.Secure == nil && !c.foreign {
			try() // in order of arrival
		} else {
			handshakes.Go(try)
		}
	})
	handshakes.Wait()
	switch {
	case winner != nil:
		return winner, nil
	case refused != nil:
		return nil, refused
	}
	return nil, fault.Wrap(fault.NoConnection, context.Cause(ctx), "nobody connected to the data port; is a firewall in the way?")
}
