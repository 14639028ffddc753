package fleet

import (
	"context"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// staying returns the holders that are online and not shedding the chunk.
func (c *chunk) staying() []*node {
	return slices.DeleteFunc(c.liveHolders(), func(n *node) bool { return n.sheds(c) })
}

// startTrim deletes the victim's replica, but only after keep others have been
// read and found whole just now. If none is to stay, the durable copy or the
// origin must be proved first: any of the replicas may be the last good one.
func (f *Fleet) startTrim(ctx context.Context, q queued, victim *node, keep int) {
	c := q.chunk
	recall := f.worthARecall(c)
	if _, putOff := f.proofs.putOff[c]; putOff && keep == 0 && !recall {
		keep = 1
	}
	keepers := slices.DeleteFunc(c.staying(), func(n *node) bool { return n == victim })
	if len(keepers) < keep || f.frozen != "" || !victim.repairs.admit(q, f.urgency(c), repairsPerNode) {
		return
	}
	keepers = keepers[:keep]
	agents := make([]Agent, keep)
	for i, n := range keepers {
		agents[i] = n.presence.agent
	}
	prove := func(context.Context) error { return nil }
	if keep == 0 {
		prove = f.prepareProof(c, recall)
	}
	needBefore, keepBefore := c.bounds()
	durableBefore, backedBefore := c.durableCopy() != nil, f.backedUp(c)
	f.startJob(c, []*lane{&victim.repairs}, func() func() error {
		errs := make([]error, keep)
		for i, agent := range agents {
			errs[i] = agent.Verify(ctx, c.Chunk)
		}
		unproved := prove(ctx)
		return func() error {
			if unproved != nil {
				return f.noteUnproved(c, recall, unproved)
			}
			confirmed := 0
			for i, n := range keepers {
				f.noteVerdict(c, n, errs[i])
				if errs[i] == nil && n.attendance == online && slices.Contains(c.holders, n) {
					confirmed++
				}
			}
			if need, keep := c.bounds(); need != needBefore || keep != keepBefore || durableBefore != (c.durableCopy() != nil) || backedBefore != f.backedUp(c) {
				return nil // the grounds have changed: it is looked at afresh
			}
			if confirmed < keep {
				return fault.New(fault.Unavailable, "the replicas that would stay could not be confirmed")
			}
			victims := []*node{victim}
			if keep == 0 && keepBefore == 0 { // one proof serves them all
				victims = append(c.liveHolders(), victim)
			}
			for _, n := range victims {
				f.removeReplica(c, n)
				f.doom(n, c.ID)
			}
			return nil
		}
	})
}

// emptying reports that every replica is to leave the node.
func (n *node) emptying() bool { return n.draining || n.report.Withdrawing }

func (n *node) sheds(c *chunk) bool {
	_, chosen := n.shed[c]
	return chosen || n.emptying()
}

// keep takes a replica off the list of those to shed.
func (n *node) keep(c *chunk) {
	if _, chosen := n.shed[c]; chosen {
		delete(n.shed, c)
		n.shedBytes -= c.footprint()
	}
}

// shedder returns an online holder that wants the chunk gone, or nil. An upload
// under way is left alone until it ends.
func (c *chunk) shedder() *node {
	for _, n := range c.holders {
		if n.attendance == online && n.sheds(c) && !slices.ContainsFunc(c.users, func(v *version) bool { return v.role == draft }) {
			return n
		}
	}
	return nil
}

// startShed moves a replica off a node: as a rule it copies first, and deletes
// then. It deletes first if the owner needs the space now or there is nowhere
// to copy to, but only what stays as safe as a 226 promises.
func (f *Fleet) startShed(ctx context.Context, q queued) {
	c := q.chunk
	victim, staying, durable := c.shedder(), len(c.staying()), f.backedUp(c)
	need, _ := c.bounds()
	if !durable {
		need = max(need, 1)
	}
	safe := durable || staying >= min(need, SafeReplicas)
	pressed := victim.report.Excess > 0 && staying > 0
	if staying >= need || (safe && (pressed || f.chooseTarget(c, nil) == nil)) {
		f.startTrim(ctx, q, victim, min(staying, need))
	} else {
		f.startRepair(ctx, q)
	}
}

// noteWishes follows a change in what a node's owner or the operator wants.
func (f *Fleet) noteWishes(n *node, wasEmptying bool) {
	n.promise(0)
	if n.emptying() != wasEmptying {
		f.parked.hope = true
		for c := range n.chunks {
			f.review(c)
		}
	}
	f.chooseShed(n)
}

// chooseShed picks replicas that add up to the owner's excess, those with the
// most other copies first.
func (f *Fleet) chooseShed(n *node) {
	if n.report.Excess == 0 {
		for c := range n.shed {
			n.keep(c)
			f.review(c)
		}
		return
	}
	if len(n.doomed) > 0 || n.attendance != online { // the excess is about to fall
		return
	}
	for copies := uint8(SafeReplicas + 1); copies > 0; copies-- {
		for c := range n.chunks {
			if n.shedBytes >= n.report.Excess || len(n.shed) == len(n.chunks) {
				return
			}
			if _, chosen := n.shed[c]; !chosen && f.urgency(c).Copies >= copies {
				n.shed[c] = struct{}{}
				n.shedBytes += c.footprint()
				f.review(c)
			}
		}
	}
}

// Drain has every replica moved off a benefactor, or calls that off.
func (f *Fleet) Drain(id core.NodeID, draining bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if n := f.nodes[id]; n != nil {
		was := n.emptying()
		n.draining = draining
		f.noteWishes(n, was)
	}
}

// Forget gives up a benefactor that is not connected, and repairs what it held
// at once. Should it return, it is new, and its replicas count again.
func (f *Fleet) Forget(id core.NodeID) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	n := f.nodes[id]
	if n == nil {
		return nil
	}
	if n.presence != nil {
		return fault.New(fault.Conflict, "benefactor %q is online; drain it and stop it first, or revoke it", n.name)
	}
	f.setAttendance(n, departed)
	for c := range n.chunks {
		f.removeReplica(c, n)
	}
	delete(f.nodes, id)
	f.hear(n)
	return nil
}
