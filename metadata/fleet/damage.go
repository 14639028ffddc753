package fleet

import (
	"context"
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

const (
	// maxChecks bounds the complaints that are followed up at once on one node.
	maxChecks = 64
	checkTime = time.Minute
)

// complain takes note that a node failed a reader or a writer. A reader's word
// is not enough to strike a replica off: it returns a check for the caller to
// run without the lock, or nil.
func (f *Fleet) complain(c *chunk, failure core.Failure) func(context.Context) {
	n := f.nodes[failure.Node]
	if n == nil || n.attendance != online {
		return nil
	}
	switch fault.KindOf(failure.Err) {
	case fault.Full:
		n.report.Free = 0 // until its next heartbeat
		n.promise(0)
	case fault.Corrupt, fault.NotFound:
		return f.prepareCheck(c, n)
	case fault.Unauthenticated: // a ticket that waited too long
	default:
		if !n.shunned() {
			f.opts.Log.Warn().Str("node", n.name).Str("addr", n.addr).Err(failure.Err).Msg("a benefactor that is online could not be used")
		}
		n.suspect = time.Now().Add(suspectFor)
	}
	return nil
}

func (f *Fleet) prepareCheck(c *chunk, n *node) func(context.Context) {
	if _, checking := n.checking[c]; checking || len(n.checking) >= maxChecks || !slices.Contains(c.holders, n) {
		return nil
	}
	n.checking[c] = struct{}{}
	agent := n.presence.agent
	return func(ctx context.Context) {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), checkTime)
		defer cancel()
		err := agent.Verify(ctx, c.Chunk)
		f.mu.Lock()
		defer f.mu.Unlock()
		delete(n.checking, c)
		f.noteVerdict(c, n, err)
	}
}

// noteVerdict takes the outcome of Agent.Verify.
func (f *Fleet) noteVerdict(c *chunk, n *node, err error) {
	kind := fault.KindOf(err)
	if (kind != fault.Corrupt && kind != fault.NotFound) || !slices.Contains(c.holders, n) {
		return
	}
	f.opts.Log.Warn().Str("node", n.name).Stringer("chunk", c.ID).Err(err).Msg("a replica is damaged or missing; repairing it")
	f.counts.DamagedReplicas++
	if kind == fault.Corrupt {
		f.damaged[c] = append(f.damaged[c], n)
	}
	f.removeReplica(c, n)
}

func (f *Fleet) isDamaged(c *chunk, n *node) bool { return slices.Contains(f.damaged[c], n) }

// forgetDamage notes that n has been given a good replica over its bad one.
func (f *Fleet) forgetDamage(c *chunk, n *node) {
	if !f.isDamaged(c, n) {
		return
	}
	if f.damaged[c] = slices.DeleteFunc(f.damaged[c], func(d *node) bool { return d == n }); len(f.damaged[c]) == 0 {
		delete(f.damaged, c)
	}
}

// dropDamaged waits for any copy under way, which may be replacing one of them.
func (f *Fleet) dropDamaged(c *chunk) {
	if c.busy && len(c.users) > 0 {
		return
	}
	for _, n := range f.damaged[c] {
		f.doom(n, c.ID)
	}
	delete(f.damaged, c)
}

func (f *Fleet) liveDamaged(c *chunk) []*node {
	return slices.DeleteFunc(slices.Clone(f.damaged[c]), func(n *node) bool { return n.attendance != online })
}
