package fleet

import (
	"cmp"
	"context"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/ticket"
	"github.com/gleaner-grid/gleaner/internal/strategy/placement"
)

// startRepair makes one more replica: from another benefactor if any has one,
// so that the durable tier gives only the first.
func (f *Fleet) startRepair(ctx context.Context, q queued) {
	c, w := q.chunk, f.waits[q.chunk]
	sources := slices.DeleteFunc(c.liveHolders(), w.avoids)
	from, imported := cmp.Or(f.soundObject(c), f.flawedObject(c, false)), f.imported(c)
	rebuild := len(sources) == 0 && c.group().spare(c) > 0 && (c.failures == 0 || (from == nil && imported == nil))
	switch {
	case len(sources) > 0 || rebuild:
		from = nil
	case from != nil:
	case imported != nil && (w != nil || !c.spoilt || imported.hasSoundOrigin()):
		f.requestPull(imported, c)
		return
	case w != nil && len(f.liveDamaged(c)) == 0:
		from = f.flawedObject(c, true)
	}
	if from == nil && !rebuild {
		f.rank(sources)
		if sources = append(sources, f.liveDamaged(c)...); len(sources) == 0 {
			f.park(q, f.whyUnreachable(c))
			return
		}
	}
	target := f.chooseTarget(c, w)
	if live, _ := c.count(); target == nil && w != nil && live == 0 && len(f.online) > 0 && f.starve() {
		f.parked.hungry = append(f.parked.hungry, q)
		return
	} else if target == nil {
		f.park(q, fault.New(fault.Unavailable, "no benefactor that is online has room for part of the file; try again later"))
		return
	}

	urgency := f.urgency(c)
	nodeLimit, restoreLimit := repairsPerNode, backgroundRestores
	if urgency.Awaited {
		nodeLimit, restoreLimit = awaitedPerNode, awaitedRestores
	}
	supply, supplyLimit := &f.restores, restoreLimit
	if rebuild {
		supply, supplyLimit = &f.rebuilds, max(backgroundRestores, nodeLimit*len(f.online)/c.group().data)
	} else if from == nil {
		supply, supplyLimit = &sources[0].repairs, nodeLimit
	}
	if !supply.admit(q, urgency, supplyLimit) || !target.repairs.admit(q, urgency, nodeLimit) {
		return
	}
	lanes := []*lane{supply, &target.repairs}
	target.expectReplica(c)
	if rebuild {
		f.startRebuild(ctx, c, lanes, target)
		return
	}
	if from != nil {
		f.startRestore(ctx, c, lanes, from, target)
		return
	}
	f.startCopy(ctx, c, lanes, sources, target)
}

func (f *Fleet) startRestore(ctx context.Context, c *chunk, lanes []*lane, from *object, target *node) {
	to, awaited := target.holder(ticket.Write, c.Chunk), f.waits[c] != nil
	f.startJob(c, lanes, func() func() error {
		err := f.opts.Durable.Restore(ctx, from.at, c.Chunk, to, awaited)
		bad := f.blame(from, err)
		return func() error {
			if from.flawed && (bad || err == nil) {
				c.spoilt = bad
				f.noteFate(c)
			}
			failure := f.endRepair(c, target, err)
			if bad && f.isLost(c) {
				return errLost()
			}
			return failure
		}
	})
}

func (f *Fleet) whyUnreachable(c *chunk) error {
	if f.isLost(c) {
		return errLost()
	}
	return errNoCopy()
}

func errNoCopy() error {
	return fault.New(fault.Unavailable, "every benefactor that has part of the file is offline, and the durable tier has no copy; try again later")
}

func (f *Fleet) startCopy(ctx context.Context, c *chunk, lanes []*lane, sources []*node, target *node) {
	holders, agent := tickets(sources, ticket.Read, c), target.presence.agent
	awaited := f.waits[c] != nil
	sources[0].Transfers++
	f.startJob(c, lanes, func() func() error {
		err := agent.Copy(ctx, c.Chunk, holders, awaited)
		if err != nil && !fault.Is(err, fault.Full) {
			// A source may have rotted without anyone reading it.
			f.check(ctx, c, sources)
		}
		return func() error {
			sources[0].Transfers--
			return f.endRepair(c, target, err)
		}
	})
}

func (f *Fleet) check(ctx context.Context, c *chunk, nodes []*node) {
	failures := make([]core.Failure, len(nodes))
	for i, n := range nodes {
		failures[i] = core.Failure{Node: n.ID, Err: fault.New(fault.Corrupt, "a copy from it failed")}
	}
	f.followUp(ctx, c, failures)
}

func (f *Fleet) endRepair(c *chunk, target *node, err error) error {
	target.endReplica(c, err == nil)
	if err == nil {
		f.counts.RepairBytes += c.Length
		if f.waits[c] != nil {
			f.welcome(c)
		}
		f.addReplica(c, target)
		return nil
	}
	if fault.Is(err, fault.Pending) {
		return err
	}
	if c.failures == 0 && !fault.Is(err, fault.Interrupted) {
		f.opts.Log.Warn().Str("node", target.name).Str("addr", target.addr).Stringer("chunk", c.ID).Err(err).Msg("repair failed; it will be tried again")
	}
	if fault.Is(err, fault.Full) {
		f.complain(c, core.Failure{Node: target.ID, Err: err})
	}
	if w := f.waits[c]; w != nil {
		w.tried = append(w.tried, target)
	}
	return fault.Wrap(fault.Unavailable, err, "part of the file could not be restored; try again later")
}

func (f *Fleet) park(q queued, why error) {
	f.endWait(q.chunk, why)
	if need, _ := q.chunk.bounds(); need > 0 || q.chunk.shedder() != nil {
		f.parked.stuck = append(f.parked.stuck, q)
	}
}

// chooseTarget prefers the waiter's own process, then the file's stripe, and
// otherwise asks the placement policy.
func (f *Fleet) chooseTarget(c *chunk, w *wait) *node {
	// The holder that is being replaced leaves its domain free for the new one.
	lasting := slices.DeleteFunc(slices.Clone(c.holders), func(n *node) bool { return n.attendance == departed || n.sheds(c) })
	taken := homes(c.group().shards)
	for _, choosy := range []bool{true, false} {
		request := f.request(c, lasting, func(n *node) bool {
			// A shard shares a benefactor with another only if it would otherwise have none.
			return (taken[n] != nil && (choosy || (w == nil && len(lasting) > 0))) || slices.Contains(c.holders, n) || w.avoids(n) || (choosy && (n.shunned() || (w != nil && slices.Contains(w.tried, n))))
		})
		var preferred *placement.Node
		if w != nil && w.asker != nil && w.asker.attendance == online {
			preferred = placement.InTurn([]*placement.Node{&w.asker.Node}, 0, request)
		} else if s := c.users[len(c.users)-1].stripe; s != nil && c.failures == 0 && len(c.holders) == len(c.liveHolders()) && c.shedder() == nil {
			preferred = s.next(c, request)
		}
		if chosen := placement.Safer(preferred, f.opts.Placement.Choose(f.online, request, f.random), request); chosen != nil {
			return f.nodes[chosen.ID]
		}
	}
	return nil
}

// request describes a further replica of c beside those on holders.
func (f *Fleet) request(c *chunk, holders []*node, unfit func(*node) bool) placement.Request {
	return placement.Request{Size: c.footprint(), Holders: asPlaces(holders), Unfit: func(p *placement.Node) bool {
		n := f.nodes[p.ID]
		if n == nil || &n.Node != p { // a stripe outlives a member that is forgotten
			return true
		}
		_, doomed := n.doomed[c.ID]
		return doomed || n.attendance != online || n.report.Leaving || unfit(n)
	}}
}

// rank puts the holders that are best to read from first. Equals take turns.
func (f *Fleet) rank(holders []*node) {
	f.random.Shuffle(len(holders), func(i, j int) { holders[i], holders[j] = holders[j], holders[i] })
	typical := typicalRate(holders)
	slices.SortStableFunc(holders, func(a, b *node) int {
		return cmp.Or(compareBool(a.shunned(), b.shunned()), cmp.Compare(a.delay(typical), b.delay(typical)))
	})
}

func compareBool(a, b bool) int {
	switch {
	case a == b:
		return 0
	case b:
		return -1
	}
	return 1
}

func tickets(nodes []*node, op ticket.Op, c *chunk) []core.Holder {
	holders := make([]core.Holder, len(nodes))
	for i, n := range nodes {
		holders[i] = n.holder(op, c.Chunk)
	}
	return holders
}
