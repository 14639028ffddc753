package fleet

import (
	"context"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// flaws is what is known to be wrong with a version.
type flaws struct {
	core.Loss
	// copy is its durable copy, if that is what is wrong.
	copy *core.DurableCopy
}

func (v *version) loss() core.Loss {
	if v.flaws == nil {
		return core.Loss{}
	}
	return v.flaws.Loss
}

func (v *version) flawed() *core.DurableCopy {
	if v.flaws == nil {
		return nil
	}
	return v.flaws.copy
}

func (v *version) hasSoundOrigin() bool { return v.origin != nil && v.loss().Origin == core.Sound }

// isSalvagedFromOrigin reports that the origin gave some wrong bytes, so that repair takes back those that are still right.
func (v *version) isSalvagedFromOrigin() bool {
	return v.loss().Origin == core.Damaged && v.role == File
}

func (v *version) setFlaws(terms Terms) {
	if was := v.loss(); was.Durable != terms.Loss.Durable || (was.Origin != core.Sound && terms.Loss.Origin == core.Sound) {
		for _, c := range v.chunks {
			c.spoilt = false
		}
	}
	v.flaws = nil
	if terms.Loss.Any() {
		v.flaws = &flaws{terms.Loss, terms.Flawed}
	}
}

// object is a durable copy, and the version that it belongs to.
type object struct {
	version core.VersionID
	at      core.DurableCopy
	flawed  bool
}

// soundObject returns the copy that durableCopy does, or nil.
func (f *Fleet) soundObject(c *chunk) *object {
	at := f.durableCopy(c)
	for _, v := range c.users {
		if at != nil && v.durable == at {
			return &object{version: v.id, at: *at}
		}
	}
	return nil
}

// flawedObject returns a flawed copy that may still have the chunk, or nil. With
// anyway set it also returns one that has been seen not to, since it may have been put back.
func (f *Fleet) flawedObject(c *chunk, anyway bool) *object {
	for _, v := range c.users {
		hopeful := !c.spoilt && v.loss().Durable != core.Missing
		if at := v.flawed(); at != nil && !c.parity && f.opts.Durable != nil && (hopeful || anyway) {
			return &object{version: v.id, at: *at, flawed: true}
		}
	}
	return nil
}

// blame passes on an error that shows the object to be bad. It is called without the lock.
func (f *Fleet) blame(o *object, err error) bool {
	bad := fault.Is(err, fault.Corrupt) || fault.Is(err, fault.NotFound)
	if bad && !o.flawed {
		f.opts.BadCopy(o.version, o.at, err)
	}
	return bad
}

// isLost reports that nothing is known to have the chunk, online or not.
func (f *Fleet) isLost(c *chunk) bool {
	if len(c.holders) > 0 || c.parity || f.unheard > 0 || f.backedUp(c) || f.flawedObject(c, false) != nil {
		return false
	}
	if v := f.imported(c); v != nil && v.isSalvagedFromOrigin() && !c.spoilt {
		return false
	}
	if len(f.damaged[c]) > 1 && c.failures == 0 { // their good blocks may make a whole
		return false
	}
	g, held := c.group(), 0
	for _, shard := range g.shards {
		held += min(1, len(shard.holders))
	}
	return g.shards == nil || held < g.data
}

func errLost() error {
	return fault.New(fault.Unavailable, "part of the file is lost, unless the operator can bring a copy back; `gleaner status` says more")
}

// fates holds the versions that may have become lost, or whole again.
type fates struct {
	changed map[core.VersionID]struct{}
	wake    chan struct{}
}

func (f *Fleet) noteFate(c *chunk) {
	lost := f.isLost(c)
	for _, v := range c.users {
		if (v.role == File || v.role == Spare) && v.loss().Lost != lost {
			f.fates.changed[v.id] = struct{}{}
			select {
			case f.fates.wake <- struct{}{}:
			default:
			}
		}
	}
}

// LossesChanged fires when TakeLossChanges may have something to tell.
func (f *Fleet) LossesChanged() <-chan struct{} { return f.fates.wake }

// TakeLossChanges returns true for each version that has become lost, and false for each
// that was lost and has every chunk within reach again.
func (f *Fleet) TakeLossChanges() map[core.VersionID]bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	fates := map[core.VersionID]bool{}
	for id := range f.fates.changed {
		switch v := f.versions[id]; {
		case v == nil:
		case !v.loss().Lost && slices.ContainsFunc(v.chunks, f.isLost):
			fates[id] = true
		case v.loss().Lost && !slices.ContainsFunc(v.chunks, f.isOutOfReach):
			fates[id] = false
		}
	}
	f.fates.changed = map[core.VersionID]struct{}{}
	return fates
}

func (f *Fleet) isOutOfReach(c *chunk) bool {
	live, _ := c.count()
	return live == 0 && !f.recoverable(c)
}

// ProveWhole reports whether every chunk can be had. Replicas that nothing backs
// up are read first, since an inventory also lists those that are damaged.
func (p *Ref) ProveWhole(ctx context.Context) bool {
	f := p.fleet
	f.mu.Lock()
	defer f.mu.Unlock()
	if slices.ContainsFunc(p.version.chunks, f.isOutOfReach) {
		return false
	}
	for _, c := range p.version.all() {
		good := f.backedUp(c)
		for _, n := range c.liveHolders() {
			good = good || f.verifyUnlocked(ctx, c, n) == nil
		}
		if !good && !c.parity && !f.recoverable(c) {
			return false
		}
	}
	return !slices.ContainsFunc(p.version.chunks, f.isOutOfReach)
}
