package dtp

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/transfer"
)

const (
	// maxSenders and maxConnections bound a channel, for each target.
	maxSenders     = 32
	maxConnections = 256
	// minShareToJoin is how many bytes a benefactor must have to send to join a channel that
	// has other senders. If it holds fewer bytes, those senders fetch and send them.
	minShareToJoin = core.MiB
	// barrierWait is how long passBarrier waits, unless the client pipelines its commands.
	barrierWait = 3 * time.Second
)

// download is one block-mode transfer, sent by the benefactors that hold it.
type download struct {
	*channel
	transfer.Download
	terms transfer.Terms
	// mayGrow is true once the receiver would assign a new connection to this transfer.
	mayGrow bool
	// earlyEODs counts the EODs of connections that were closed along the way.
	earlyEODs int
	// stripeBlock is the size of the blocks that go to each target in turn.
	stripeBlock core.Bytes
}

func (c *channel) sendBlocks(ctx context.Context, terms transfer.Terms, d transfer.Download, begin transfer.Begin) (result transfer.Result, err error) {
	dl := &download{channel: c, Download: d, terms: terms, mayGrow: len(c.ports) == 0}
	dl.stripeBlock = stripeBlock(terms.Layout, d, len(c.targets))
	// A client that has had its 150 reply waits for data even after an error reply,
	// so a new channel connects before the 150. On a kept channel the 150 comes
	// first, since the client must be reading for a barrier to pass.
	kept := !dl.mayGrow
	if kept {
		begin(true)
	}
	if err := dl.connectSenders(ctx, d.Wanted); err != nil {
		return result, err
	}
	if !kept {
		begin(false)
	}
	result.Route = route(dl.senders()[0])
	switch done, err := dl.sendAtOnce(ctx); {
	case err != nil:
		return result, err
	case done:
		result.Bytes = d.Wanted.Total()
		return result, nil
	}
	work := newScheduler(d.Reading, dl.sendingOrder())
	for {
		senders := dl.senders()
		result.Route = route(senders[0])
		sendRound := dl.sendRound
		if dl.inOrder() {
			sendRound = dl.sendRoundInOrder
		}
		stopping, err := sendRound(ctx, work, senders)
		result.Bytes = work.sent
		if err != nil {
			return result, err
		}
		if work.done() {
			return result, dl.finish(ctx, work.lastSender)
		}
		if err := dl.handOver(ctx, stopping, work.rest()); err != nil {
			return result, err
		}
	}
}

// inOrder reports whether one sender must send everything, in file order. A Globus client
// that asks for one stream may be writing to a pipe, and would write blocks as they come.
func (dl *download) inOrder() bool {
	return dl.terms.Grid && dl.terms.Streams == 1 && len(dl.targets) == 1
}

// senders returns the ports that send data: the relay only if there is no other.
func (dl *download) senders() []*port {
	willing := slices.DeleteFunc(slices.Clone(dl.ports), func(p *port) bool { return p.leaving || (dl.terms.Sealed && !p.isRelay()) })
	if direct := slices.DeleteFunc(slices.Clone(willing), (*port).isRelay); len(direct) > 0 {
		return direct
	}
	return willing
}

// connectSenders connects the benefactors that should send and have no port yet.
// If it succeeds there is at least one sender.
func (dl *download) connectSenders(ctx context.Context, wanted ranges.Set) error {
	dl.forgetLost()
	candidates, streams := dl.candidates(wanted)
	if len(candidates) == 0 && len(dl.senders()) > 0 {
		return nil
	}
	if err := dl.passBarrier(ctx); err != nil {
		return err
	}
	errs := make([]error, len(candidates))
	var dials sync.WaitGroup
	for i, p := range candidates {
		dials.Go(func() { errs[i] = dl.connect(ctx, p, dl.terms, streams) })
	}
	dials.Wait()
	for i, p := range candidates {
		if errs[i] == nil {
			dl.ports = append(dl.ports, p)
		} else if ctx.Err() == nil {
			dl.markUnreachable(p, errs[i])
		}
	}
	if len(dl.senders()) > 0 {
		return context.Cause(ctx)
	}
	_, err := dl.connectRelay(ctx, dl.terms, max(1, dl.terms.Streams))
	// A Globus client stops listening after a failed handshake, so a benefactor's
	// error explains more than the relay's, which came after it.
	for _, earlier := range errs {
		if err != nil && fault.Is(earlier, fault.NoConnection) && fault.Message(earlier) != fault.Message(err) {
			return earlier
		}
	}
	return err
}

// forgetLost drops the ports of benefactors that disconnected while idle.
func (c *channel) forgetLost() {
	c.ports = slices.DeleteFunc(c.ports, func(p *port) bool {
		return !p.isRelay() && Executor(c.front.opts.Reach(p.node)) != p.executor
	})
}

func (c *channel) markUnreachable(p *port, why error) {
	if c.unreachable == nil {
		c.unreachable = map[core.NodeID]bool{}
	}
	c.unreachable[p.node] = true
	c.front.opts.Log.Warn().Stringer("node", p.executor.(Benefactor)).Stringer("target", c.targets[0]).Err(why).
		Msg("a benefactor cannot reach the client; others send its share")
}

// candidates returns ports to connect, and how many streams each should have for
// all senders together to have as many as the client asked for.
func (dl *download) candidates(wanted ranges.Set) (candidates []*port, streams int) {
	if dl.relayOnly(dl.terms) {
		return nil, 0
	}
	shares := dl.Reading.Senders(wanted)
	streams = max(1, (dl.terms.Streams+len(shares)-1)/max(1, len(shares)))
	senders := dl.senders()
	haveDirect, connections := len(senders) > 0 && !senders[0].isRelay(), 0
	for _, p := range dl.ports {
		connections += p.streams
	}
	for _, share := range shares {
		known := dl.unreachable[share.Node] || slices.ContainsFunc(dl.ports, func(p *port) bool { return p.node == share.Node })
		full := len(dl.ports)+len(candidates) >= maxSenders || connections+streams > maxConnections
		if known || full || (haveDirect && (share.Bytes < minShareToJoin || dl.inOrder())) {
			continue
		}
		if p := dl.newPort(share.Node); p != nil && dl.canReachTargets(p) {
			candidates, connections = append(candidates, p), connections+streams
			haveDirect = haveDirect || dl.used || dl.inOrder()
		}
	}
	return candidates, streams
}

// canReachTargets is false if the client gave a loopback address and the benefactor is on another machine.
func (c *channel) canReachTargets(p *port) bool {
	return p.executor.(Benefactor).SameMachine() || !slices.ContainsFunc(c.targets, func(t netip.AddrPort) bool { return t.Addr().IsLoopback() })
}

// passBarrier makes it safe to add connections to a kept channel. Blocks carry
// no file id, so a receiver that was still busy with an earlier file would take
// a new connection's blocks for that file's.
func (dl *download) passBarrier(ctx context.Context) error {
	wait := barrierWait
	if dl.terms.Pipelined {
		wait = dl.front.opts.Stall
	}
	for !dl.mayGrow && len(dl.ports) > 0 {
		p := slices.MaxFunc(dl.ports, func(a, b *port) int { return a.closePriority() - b.closePriority() })
		order := dl.order(p, dl.terms)
		order.Body = &wire.DataOrder_Barrier{Barrier: &wire.Barrier{WaitMillis: wait.Milliseconds()}}
		result, err := p.executor.Do(ctx, order, nil)
		switch {
		case err != nil:
			return err
		case result.GetRetired():
			p.streams = 0
		case !result.GetPassed() && dl.terms.Pipelined:
			return fault.New(fault.Interrupted, "the receiver did not take up this transfer in %s", wait)
		default:
			p.streams, dl.earlyEODs, dl.mayGrow = p.streams-1, dl.earlyEODs+1, true
		}
		if p.streams == 0 {
			dl.drop(p)
		}
	}
	return nil
}

// closePriority is highest for the port whose connection will be missed least.
func (p *port) closePriority() int {
	if p.leaving || p.isRelay() {
		return maxConnections + p.streams
	}
	return p.streams
}

func (c *channel) drop(p *port) {
	c.closePorts(p)
	c.ports = slices.DeleteFunc(c.ports, func(other *port) bool { return other == p })
}

// handOver replaces benefactors that are stopping.
func (dl *download) handOver(ctx context.Context, stopping []*port, rest ranges.Set) error {
	for _, p := range stopping {
		p.leaving = true
	}
	if err := dl.connectSenders(ctx, rest); err != nil {
		return err
	}
	for _, p := range stopping {
		if !slices.Contains(dl.ports, p) {
			continue
		}
		result, err := dl.end(ctx, p, dl.terms, &wire.End{Close: true})
		if err != nil {
			return err
		}
		if !result.GetRetired() {
			dl.earlyEODs += p.streams
		}
		dl.drop(p)
	}
	return nil
}

// finish makes every connection send its EOD, and then makes one of them send the EOF.
// closer is a port that has sent data, and so has not retired; nil if none has.
func (dl *download) finish(ctx context.Context, closer *port) error {
	if !slices.Contains(dl.ports, closer) {
		closer = dl.senders()[0]
	}
	eods, err := dl.endOthers(ctx, dl.terms, closer)
	if err != nil {
		return err
	}
	result, err := dl.end(ctx, closer, dl.terms, &wire.End{Eods: uint32(eods + dl.earlyEODs + closer.streams)})
	if result.GetRetired() {
		return fault.New(fault.Interrupted, "the benefactor that was sending has stopped; try again")
	}
	return err
}

// endOthers returns the EODs sent by all ports but one, and drops those that sent none.
func (c *channel) endOthers(ctx context.Context, terms transfer.Terms, closer *port) (eods int, err error) {
	others := slices.DeleteFunc(slices.Clone(c.ports), func(p *port) bool { return p == closer })
	errs, ended := make([]error, len(others)), make([]bool, len(others))
	var enders sync.WaitGroup
	for i, p := range others {
		enders.Go(func() {
			var result *wire.DataResult
			result, errs[i] = c.end(ctx, p, terms, &wire.End{})
			ended[i] = errs[i] == nil && !result.GetRetired()
		})
	}
	enders.Wait()
	for i, p := range others {
		if ended[i] {
			eods += p.streams
		} else {
			c.drop(p)
		}
	}
	return eods, errors.Join(errs...)
}
