package locations

import (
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

func (v *Version) loss() core.Loss {
	if v.flaws == nil {
		return core.Loss{}
	}
	return v.flaws.Loss
}

func (v *Version) flawed() *core.DurableCopy {
	if v.flaws == nil {
		return nil
	}
	return v.flaws.copy
}

func (v *Version) setFlaws(terms Terms) {
	if was := v.loss(); was.Durable != terms.Loss.Durable || (was.Origin != core.Sound && terms.Loss.Origin == core.Sound) {
		for _, c := range v.Chunks {
			c.Unsalvageable = false
		}
	}
	v.flaws = nil
	if terms.Loss.Any() {
		v.flaws = &flaws{terms.Loss, terms.Flawed}
	}
}

// HasSoundOrigin reports that the version has an origin with no known flaw.
func (v *Version) HasSoundOrigin() bool { return v.Origin != nil && v.loss().Origin == core.Sound }

// Salvaging reports that the origin gave some wrong bytes, so that repair fetches those that are still right.
func (v *Version) Salvaging() bool { return v.loss().Origin == core.Damaged && v.Role == File }

// Object is a durable copy, and the version that it belongs to.
type Object struct {
	Version core.VersionID
	At      core.DurableCopy
	Flawed  bool
}

// Durable reports whether one of the chunk's versions has a durable copy with no known flaw.
func (c *Chunk) Durable() bool {
	return !c.Parity && c.Any(func(v *Version) bool { return v.durable != nil })
}

// InTier is Durable for a chunk that can also be restored from that copy.
func (x *Index) InTier(c *Chunk) bool {
	return x.HasTier && c.Durable() && (!c.Unseen() || x.Imported(c) == nil)
}

// SoundObject returns the copy for which InTier is true, or nil.
func (x *Index) SoundObject(c *Chunk) *Object {
	for _, v := range c.Versions {
		if v.durable != nil && x.InTier(c) {
			return &Object{Version: v.ID, At: *v.durable}
		}
	}
	return nil
}

// FlawedObject returns a flawed copy that may still have the chunk, or nil.
// With anyway set it also returns one that has been seen to lack the chunk,
// since the operator may have put it back.
func (x *Index) FlawedObject(c *Chunk, anyway bool) *Object {
	for _, v := range c.Versions {
		mayHaveIt := !c.Unsalvageable && v.loss().Durable != core.Missing
		if at := v.flawed(); at != nil && !c.Parity && x.HasTier && (mayHaveIt || anyway) {
			return &Object{Version: v.ID, At: *at, Flawed: true}
		}
	}
	return nil
}

// Imported returns a version from whose origin the chunk can be fetched, or nil.
func (x *Index) Imported(c *Chunk) *Version {
	if i := slices.IndexFunc(c.Versions, func(v *Version) bool { return v.Origin != nil }); i >= 0 && !c.Parity && x.HasOrigins {
		return c.Versions[i]
	}
	return nil
}

// Backed reports whether the durable tier or an origin has the chunk, with no known flaw.
func (x *Index) Backed(c *Chunk) bool {
	v := x.Imported(c)
	return x.InTier(c) || (v != nil && v.HasSoundOrigin())
}

// Recoverable reports whether a chunk can be had with no replica of it.
func (x *Index) Recoverable(c *Chunk) bool { return x.Backed(c) || c.CanRebuild() }

// OutOfReach reports that no good copy can give the chunk now.
func (x *Index) OutOfReach(c *Chunk) bool { return c.Live() == 0 && !x.Recoverable(c) }

// Copies counts the live replicas, the margin of the erasure code, and the durable copy or origin.
func (x *Index) Copies(c *Chunk) int {
	copies := min(c.Live()+c.Group().Margin(c), 100)
	if x.Backed(c) {
		copies++
	}
	return copies
}

// IsLost reports that nothing is known to have the chunk, online or not.
func (x *Index) IsLost(c *Chunk) bool {
	if len(c.Holders) > 0 || c.Parity || !x.members.AllKnown() || x.Backed(c) || x.FlawedObject(c, false) != nil {
		return false
	}
	if v := x.Imported(c); v != nil && v.Salvaging() && !c.Unsalvageable {
		return false
	}
	if len(x.damaged[c]) > 1 && c.Failures == 0 { // their good blocks may make a whole
		return false
	}
	g, held := c.Group(), 0
	for _, shard := range g.Shards {
		held += min(1, len(shard.Holders))
	}
	return g.Shards == nil || held < g.Data
}

// WhyUnreachable returns the error for a client who cannot be given the chunk.
func (x *Index) WhyUnreachable(c *Chunk) error {
	if x.IsLost(c) {
		return fault.New(fault.Unavailable, "part of the file is lost, unless the operator can bring a copy back; `gleaner status` says more")
	}
	return ErrNoCopy()
}

// ErrNoCopy is the error for a chunk that only offline benefactors have.
func ErrNoCopy() error {
	return fault.New(fault.Unavailable, "every benefactor that has part of the file is offline, and the durable tier has no copy; try again later")
}

// SetUnsalvageable records whether a flawed durable copy or origin failed to give the chunk.
func (x *Index) SetUnsalvageable(c *Chunk, failed bool) {
	c.Unsalvageable = failed
	x.checkLoss(c)
}

// checkLoss notes the versions whose record of loss disagrees with the state of this chunk.
func (x *Index) checkLoss(c *Chunk) {
	lost := x.IsLost(c)
	for _, v := range c.Versions {
		if (v.Role == File || v.Role == Spare) && v.loss().Lost != lost {
			x.lossSuspects[v.ID] = struct{}{}
			select {
			case x.LossesChanged <- struct{}{}:
			default:
			}
		}
	}
}

// TakeLossChanges is described at fleet.Fleet.
func (x *Index) TakeLossChanges() map[core.VersionID]bool {
	changes := map[core.VersionID]bool{}
	for id := range x.lossSuspects {
		switch v := x.Versions[id]; {
		case v == nil:
		case !v.loss().Lost && slices.ContainsFunc(v.Chunks, x.IsLost):
			changes[id] = true
		case v.loss().Lost && !slices.ContainsFunc(v.Chunks, x.OutOfReach):
			changes[id] = false
		}
	}
	x.lossSuspects = map[core.VersionID]struct{}{}
	return changes
}

// Exposure describes a version by its worst chunk.
type Exposure struct {
	// Copies counts replicas online, and the durable copy if there is one.
	Copies int
	// Awaitable tells that no chunk is lost: one with no copy may yet be had.
	Awaitable bool
	// Online counts the bytes that have a replica online.
	Online core.Bytes
}

// Exposure describes a version by its worst chunk. A version that is empty or
// gone gets the best possible result.
func (x *Index) Exposure(id core.VersionID) Exposure {
	e, v := Exposure{Copies: core.MaxReplicas + 1, Awaitable: true}, x.Versions[id]
	if v == nil {
		return e
	}
	e.Online = v.Size
	for _, c := range v.Chunks {
		if c.Residency == Resident || !c.Evictable() { // or else it is meant to have fewer
			e.Copies = min(e.Copies, x.Copies(c))
		}
		e.Awaitable = e.Awaitable && !x.IsLost(c)
		if c.Live() == 0 {
			e.Online -= c.Length
		}
	}
	return e
}
