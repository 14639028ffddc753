// Package governor makes a benefactor yield to the machine's owner. While chunks
// move it watches the owner's use of processor, disk and network, and throttles
// when that is sustained. It knows nothing of chunks or the server.
//
// probe.go reads the system's counters; load.go and judge.go are pure, and turn
// them into the owner's load and a decision to throttle.
package governor

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

const (
	// Samples cost processor time too, so they are rarer once the owner needs it.
	sampleEvery, sampleEveryThrottled = 250 * time.Millisecond, time.Second
	// idleAfter is how long nothing must move for sampling to stop.
	idleAfter = time.Second
	// verdictLife is how long a throttle lasts once no chunks move. Readers avoid a
	// throttled benefactor, so without this it might never be measured again.
	verdictLife = 30 * time.Second
	// maxHold bounds one wait, however many transfers share the rate. It is a
	// third of the shortest time for which a chunk's reader or writer waits.
	maxHold = 5 * time.Second
	// callOverhead allows for the headers and orders that go with some bytes.
	callOverhead = 2 * core.KiB
)

// Governor throttles one process. A nil one never does.
type Governor struct {
	dir     string
	limiter pace.Limiter
	moved   atomic.Int64
	work    chan struct{}
	reason  atomic.Int32
	own     atomic.Pointer[[]netip.Addr]
}

// New returns a governor for a benefactor in dir. It does nothing until Run.
func New(dir string) *Governor {
	g := &Governor{dir: dir, work: make(chan struct{}, 1)}
	g.learnAddresses()
	return g
}

// Reason returns why the governor throttles now, or None.
func (g *Governor) Reason() Reason {
	if g == nil {
		return None
	}
	return Reason(g.reason.Load())
}

// Pace counts n bytes that move for peer, and waits for their turn while the
// owner is at work. A peer on this machine is the owner, and never waits.
func (g *Governor) Pace(ctx context.Context, peer netip.Addr, n core.Bytes) error {
	if g == nil {
		return nil
	}
	peer = peer.Unmap().WithZone("")
	if peer.IsLoopback() || slices.Contains(*g.own.Load(), peer) {
		return nil
	}
	g.moved.Add(int64(n + callOverhead))
	select {
	case g.work <- struct{}{}:
	default:
	}
	if g.Reason() == None {
		return nil
	}
	hold, cancel := context.WithTimeout(ctx, maxHold)
	defer cancel()
	_ = g.limiter.Wait(hold, n) // a wait that has lasted too long is over
	return context.Cause(ctx)
}

// Run watches until ctx ends. It calls changed with each new Reason.
func (g *Governor) Run(ctx context.Context, changed func(Reason)) {
	var verdict judge
	announce := func() {
		reason := verdict.reason()
		g.limiter.Set(reason.rate())
		if Reason(g.reason.Swap(int32(reason))) != reason {
			changed(reason)
		}
	}
	for {
		var expiry <-chan time.Time
		if verdict.reason() != None {
			expiry = time.After(verdictLife)
		}
		select {
		case <-ctx.Done():
			return
		case <-expiry:
			verdict = judge{}
			announce()
		case <-g.work:
			g.watch(ctx, &verdict, announce)
			verdict.interrupt()
		}
	}
}

// watch samples for as long as bytes move.
func (g *Governor) watch(ctx context.Context, verdict *judge, announce func()) {
	g.learnAddresses()
	probe := newProbe(ctx, g.dir)
	var loads meter
	last := probe.read(ctx, core.Bytes(g.moved.Load()))
	for interval, worked := sampleEvery, last.at; last.at.Sub(worked) < idleAfter; {
		if !pace.Sleep(ctx, interval) {
			return
		}
		select {
		case <-g.work: // only later work may start the next watch
		default:
		}
		now := probe.read(ctx, core.Bytes(g.moved.Load()))
		load := loads.between(last, now)
		if now.moved != last.moved {
			worked = now.at
			verdict.observe(load)
			announce()
		}
		last, interval = now, sampleEvery
		if verdict.reason() != None {
			interval = sampleEveryThrottled
		}
	}
}

func (g *Governor) learnAddresses() {
	var own []netip.Addr
	addrs, _ := net.InterfaceAddrs() // without them, loopback is still known
	for _, addr := range addrs {
		if prefix, err := netip.ParsePrefix(addr.String()); err == nil {
			own = append(own, prefix.Addr().Unmap())
		}
	}
	g.own.Store(&own)
}
