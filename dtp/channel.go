package dtp

import (
	"context"
	"math/rand/v2"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/transfer"
)

// closeTime bounds the wait for a benefactor to close an endpoint.
const closeTime = 2 * time.Second

// Benefactor is a mover at the end of a stream.
type Benefactor interface {
	Executor
	// String names it for logs, with its address.
	String() string
	// Addr returns the address of the benefactor's chunk service.
	Addr() string
	// SameMachine reports whether it runs on the front end's machine.
	SameMachine() bool
	// DataHost is the address at which clients reach it.
	DataHost() netip.Addr
}

// Options configure a Front.
type Options struct {
	// Relay is the front end's own mover.
	Relay *Mover
	// Reach returns nil for a benefactor that is not connected.
	Reach func(core.NodeID) Benefactor
	// Receivers returns benefactors to take an upload: one, or a stripe.
	Receivers func(striped bool) []core.NodeID
	// Encrypts reports whether any file may have to be encrypted.
	Encrypts func() bool
	// Observe is told how much a benefactor sent, and in what time.
	Observe func(node core.NodeID, sent core.Bytes, busy time.Duration)
	// Keyring signs data connections' handshakes for Relay and the benefactors.
	Keyring *Keyring
	// Advertise, if valid, is the front end's address as clients see it.
	Advertise netip.Addr
	// RelayAll sends all data through the front end.
	RelayAll bool
	// Stall is how long a transfer may move nothing.
	Stall time.Duration
	Log   zerolog.Logger
}

// Front makes the data channels of a front end.
type Front struct {
	opts        Options
	endpoints   atomic.Uint64
	passiveLoad passiveLoad
}

// NewFront returns a maker of channels.
func NewFront(o Options) *Front {
	f := &Front{opts: o}
	f.endpoints.Store(rand.Uint64()) // a benefactor may serve several front ends
	return f
}

// Channel returns the data channel of a session whose control connection runs
// between these two addresses.
func (f *Front) Channel(local, client netip.Addr) transfer.Channel {
	return &channel{front: f, local: local, client: client}
}

type channel struct {
	front         *Front
	local, client netip.Addr

	// The channel is active (it connects) if it has targets, and passive (it listens) if it has only ports.
	targets []netip.AddrPort
	ports   []*port
	// used is true once the ports have carried a transfer.
	used bool
	// unreachable holds the benefactors that could not connect to the targets.
	unreachable map[core.NodeID]bool
	// grant names the current transfer in the keyring, if it has handshakes.
	grant string
}

// port is the front end's record of an endpoint: one mover's connections in this channel.
type port struct {
	node     core.NodeID
	executor Executor
	id       uint64
	// streams counts its connections to each target.
	streams int
	// leaving is set once its benefactor has said that it is stopping.
	leaving bool
	// closed, if not nil, is called when the port closes.
	closed func()
}

func (p *port) isRelay() bool { return p.node == core.FrontEnd() }

// newPort returns nil for a benefactor that is not connected.
func (c *channel) newPort(node core.NodeID) *port {
	p := &port{node: node, executor: c.front.opts.Relay, id: c.front.endpoints.Add(1)}
	if !p.isRelay() {
		benefactor := c.front.opts.Reach(node)
		if benefactor == nil {
			return nil
		}
		p.executor = benefactor
	}
	return p
}

// order returns an order with no body yet.
func (c *channel) order(p *port, terms transfer.Terms) *wire.DataOrder {
	t := &wire.Terms{
		Blocks: terms.Blocks, Ascii: terms.ASCII && !terms.Blocks, StallMillis: c.front.opts.Stall.Milliseconds(),
		Buffer: int64(terms.Buffer), Private: terms.Security.Private, Grid: terms.Grid, AgeMicros: time.Since(terms.Asked).Microseconds(),
	}
	// A block-mode sender makes its handshakes when it connects, and no others.
	if connected := terms.Blocks && p.streams > 0; !connected {
		t.Grant = c.grant
		if terms.Security.Credential != nil {
			t.Chain = terms.Security.Credential.Chain
		}
	}
	return &wire.DataOrder{Endpoint: p.id, Terms: t}
}

// relayOnly reports whether benefactors may not talk to the client. For FTPS
// they would need the server's key, and for an encrypted file the file's key.
func (c *channel) relayOnly(terms transfer.Terms) bool {
	return c.front.opts.RelayAll || terms.Security.TLS != nil || terms.Sealed
}

// localFor makes the relay use the address that the client knows it by.
func (c *channel) localFor(p *port) string {
	if p.isRelay() {
		return c.local.String()
	}
	return ""
}

func (c *channel) Target(addrs []netip.AddrPort) {
	c.Close()
	c.targets = addrs
}

func (c *channel) active() bool { return len(c.targets) > 0 }

func (c *channel) Check(terms transfer.Terms, sending bool) error {
	switch {
	case !c.active() && len(c.ports) == 0:
		return fault.New(fault.NoConnection, "send PASV, EPSV, PORT or EPRT first")
	case terms.Sealed && !c.active() && !c.ports[0].isRelay():
		c.Close()
		return fault.New(fault.NoConnection, "the file is encrypted, and this data channel ends on a benefactor; open a new one")
	case !terms.Blocks && max(len(c.targets), len(c.ports)) > 1:
		return fault.New(fault.NoConnection, "several data addresses need MODE E")
	case terms.Blocks && sending != c.active():
		return fault.New(fault.NoConnection, "in MODE E the sender connects: use PORT or EPRT to download, and PASV or EPSV to upload")
	}
	return nil
}

// connect adds a port that has streams connections to each target.
func (c *channel) connect(ctx context.Context, p *port, terms transfer.Terms, streams int) error {
	order := c.order(p, terms)
	order.Body = &wire.DataOrder_Connect{Connect: &wire.Connect{
		Addrs: wire.Map(c.targets, netip.AddrPort.String), Streams: uint32(streams), Local: c.localFor(p),
	}}
	p.streams = streams
	_, err := p.executor.Do(ctx, order, nil)
	if err != nil && ctx.Err() != nil {
		c.closePorts(p) // it may have connected all the same
	}
	return err
}

func (c *channel) connectRelay(ctx context.Context, terms transfer.Terms, streams int) (*port, error) {
	p := c.newPort(core.FrontEnd())
	if err := c.connect(ctx, p, terms, streams); err != nil {
		return nil, err
	}
	c.ports = append(c.ports, p)
	return p, nil
}

// Disconnect leaves an unused port open: a client may set the mode after PASV.
func (c *channel) Disconnect() {
	if c.active() {
		c.closePorts(c.ports...)
		c.ports, c.used = nil, false
	} else if c.used {
		c.Close()
	}
}

func (c *channel) Close() {
	c.closePorts(c.ports...)
	c.targets, c.ports, c.used, c.unreachable = nil, nil, false, nil
}

func (c *channel) closePorts(ports ...*port) {
	ctx, cancel := context.WithTimeout(context.Background(), closeTime)
	defer cancel()
	var closers sync.WaitGroup
	for _, p := range ports {
		if p.closed != nil {
			p.closed()
		}
		closers.Go(func() {
			// A benefactor that misses this order has lost its stream to the server, and so closes all its endpoints.
			_, _ = p.executor.Do(ctx, &wire.DataOrder{Endpoint: p.id, Body: &wire.DataOrder_Close{Close: &wire.Close{}}}, nil)
		})
	}
	closers.Wait()
}

// endTransfer ends a transfer and returns err. The connections are kept only
// after a block-mode transfer that worked.
func (c *channel) endTransfer(terms transfer.Terms, err error) error {
	if fault.Is(err, fault.NoConnection) && !c.active() {
		for _, p := range c.ports {
			if benefactor, ok := p.executor.(Benefactor); ok {
				c.front.opts.Log.Warn().Stringer("node", benefactor).Stringer("data_host", benefactor.DataHost()).Stringer("client", c.client).
					Msg("a client did not get through to a benefactor; check its data-advertise and data-ports, or serve with --relay-all")
			}
		}
	}
	c.used = true
	if err != nil || !terms.Blocks {
		c.Close()
	}
	return err
}

func route(p *port) transfer.Route {
	if p.isRelay() {
		return transfer.Relayed
	}
	return transfer.Direct
}
