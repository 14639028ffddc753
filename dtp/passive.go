package dtp

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/transfer"
)

// listenTime is how long a benefactor may take to open a port before it is passed over.
const listenTime = 3 * time.Second

// Listen opens passive ports on benefactors, or on the front end if no benefactor can be used.
func (c *channel) Listen(ctx context.Context, terms transfer.Terms, purpose transfer.Purpose) ([]netip.AddrPort, error) {
	c.Close()
	ports := c.passivePorts(terms, purpose)
	addrs := make([]netip.AddrPort, len(ports))
	var listeners sync.WaitGroup
	for i, p := range ports {
		listeners.Go(func() {
			ctx, cancel := context.WithTimeout(ctx, listenTime)
			defer cancel()
			benefactor := p.executor.(Benefactor)
			var err error
			if addrs[i], err = c.listen(ctx, p, benefactor.DataHost()); err != nil {
				c.front.opts.Log.Warn().Stringer("node", benefactor).Err(err).Msg("a benefactor cannot open a data port")
				c.closePorts(p)
			}
		})
	}
	listeners.Wait()
	var open []netip.AddrPort
	for i, p := range ports {
		if addrs[i].IsValid() {
			c.ports, open = append(c.ports, p), append(open, addrs[i])
		}
	}
	if len(open) > 0 {
		return open, nil
	}
	p := c.newPort(core.FrontEnd())
	addr, err := c.listen(ctx, p, c.frontHost())
	if err != nil {
		return nil, err
	}
	c.ports = []*port{p}
	return []netip.AddrPort{addr}, nil
}

// frontHost is the front end's address as the client is told it.
func (c *channel) frontHost() netip.Addr {
	if advertised := c.front.opts.Advertise; advertised.IsValid() && advertised.Is4() == c.local.Is4() {
		return advertised
	}
	return c.local
}

// passivePorts returns ports on the benefactors where the channel should end.
func (c *channel) passivePorts(terms transfer.Terms, purpose transfer.Purpose) []*port {
	var shares []core.Share
	switch {
	case c.relayOnly(terms), purpose.Sealed, purpose.Upload && purpose.Blind && purpose.Download == nil && c.front.opts.Encrypts != nil && c.front.opts.Encrypts():
	case purpose.Download != nil:
		shares = purpose.Download.Reading.Senders(purpose.Download.Wanted)
	case purpose.Upload:
		shares = wire.Map(c.front.opts.Receivers(purpose.Striped), func(n core.NodeID) core.Share { return core.Share{Node: n} })
	}
	var ports []*port
	shares = slices.DeleteFunc(shares, func(s core.Share) bool {
		p := c.newPort(s.Node)
		if p == nil || !c.canReach(p.executor.(Benefactor).DataHost(), terms) {
			return true
		}
		ports = append(ports, p)
		return false
	})
	if purpose.Striped || len(ports) == 0 {
		return ports
	}
	node, leave := c.front.passiveLoad.claim(shares)
	p := ports[slices.IndexFunc(ports, func(p *port) bool { return p.node == node })]
	p.closed = leave
	return []*port{p}
}

// canReach reports whether the client could connect to a benefactor, and would
// have the same address there as here.
func (c *channel) canReach(host netip.Addr, terms transfer.Terms) bool {
	// Plain clients take a private address from a public server, or the
	// reverse, for a mistake of NAT's, and connect to the front end instead.
	if !terms.Grid && host.IsPrivate() != c.frontHost().IsPrivate() {
		return false
	}
	return host.IsValid() && host.Is4() == c.client.Is4() && host.IsLoopback() == c.client.IsLoopback()
}

func (c *channel) listen(ctx context.Context, p *port, host netip.Addr) (netip.AddrPort, error) {
	order := &wire.DataOrder{Endpoint: p.id, Body: &wire.DataOrder_Listen{Listen: &wire.Listen{Client: c.client.String(), Local: c.localFor(p)}}}
	result, err := p.executor.Do(ctx, order, nil)
	if err != nil {
		return netip.AddrPort{}, err
	}
	bound, err := netip.ParseAddrPort(result.GetAddr())
	if err != nil {
		return netip.AddrPort{}, err
	}
	return netip.AddrPortFrom(host, bound.Port()), nil
}
