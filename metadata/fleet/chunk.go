package fleet

import (
	"slices"

	"github.com/gleaner-grid/gleaner/internal/chunk/chunkstore"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/strategy/repair"
)

type health uint8

const (
	sound health = iota
	underReplicated
	unavailable
)

// chunk is in the index for as long as any version has it. There are millions,
// so what only a few need is kept in the fleet's maps.
type chunk struct {
	core.Chunk
	holders []*node
	users   []*version
	// The two lists start here, which spares most chunks any further object.
	firstHolders [3]*node
	firstUser    [1]*version
	// stamp tells the chunk's current place in a queue from stale ones.
	stamp  uint32
	health health
	// busy is set while a copy, restore or trim is under way. One at a time is
	// what keeps a trim from racing with anything.
	busy     bool
	failures uint8
	stay     stay
	// parity is set for a chunk that is no part of the file, and unread for one fetched ahead of its reader.
	parity, unread bool
	// spoilt is set once a flawed durable copy, or its origin, has failed to give it.
	spoilt bool
	// fetchedToPass is set if its origin gave it for a reader, and not to be kept.
	fetchedToPass bool
}

func (c *chunk) footprint() core.Bytes { return chunkstore.Footprint(c.Length) }

// count returns the replicas that are online, and those that repair counts: not
// on their way off a node, and not past the grace period, of which a pinned
// chunk has none.
func (c *chunk) count() (live, present int) {
	pinned := slices.ContainsFunc(c.users, func(v *version) bool { return v.pinned && v.role == File })
	for _, n := range c.holders {
		if n.attendance == online {
			live++
		}
		if !n.sheds(c) && (n.attendance == online || (n.attendance == absent && !pinned)) {
			present++
		}
	}
	return live, present
}

func (c *chunk) liveHolders() []*node {
	return slices.DeleteFunc(slices.Clone(c.holders), func(n *node) bool { return n.attendance != online })
}

// bounds returns the count that repair aims at, and the count above which
// replicas are surplus.
func (c *chunk) bounds() (need, keep int) {
	for _, v := range c.users {
		vNeed, vKeep := v.bounds()
		need, keep = max(need, vNeed), max(keep, vKeep)
	}
	if need == 1 && keep == 1 {
		if g := c.group(); g.shards != nil {
			need, keep = g.bounds(c)
		}
	}
	return c.limit(need, keep)
}

// durableCopy returns an object that has the chunk, or nil.
func (c *chunk) durableCopy() *core.DurableCopy {
	for _, v := range c.users {
		if v.durable != nil && !c.parity {
			return v.durable
		}
	}
	return nil
}

// durableCopy is nil too where there is no tier to read it from.
func (f *Fleet) durableCopy(c *chunk) *core.DurableCopy {
	if f.opts.Durable == nil || c.Unseen() && f.imported(c) != nil {
		return nil
	}
	return c.durableCopy()
}

// backedUp reports whether the durable tier or an origin has the chunk, with no known flaw.
func (f *Fleet) backedUp(c *chunk) bool {
	v := f.imported(c)
	return f.durableCopy(c) != nil || (v != nil && v.hasSoundOrigin())
}

// recoverable reports whether a chunk can be had with no replica of it.
func (f *Fleet) recoverable(c *chunk) bool {
	return f.backedUp(c) || c.group().spare(c) > 0
}

func (f *Fleet) addReplica(c *chunk, n *node) {
	if n.presence != nil {
		delete(n.presence.unconfirmed, c)
	}
	if f.chunks[c.ID] != c { // given up while the replica was on its way
		f.doom(n, c.ID)
		return
	}
	f.forgetDamage(c, n)
	if slices.Contains(c.holders, n) {
		return
	}
	n.chunks[c] = struct{}{}
	c.holders = append(c.holders, n)
	if n.heard { // or else all that it holds is reviewed when it is heard
		f.review(c)
	}
}

func (f *Fleet) removeReplica(c *chunk, n *node) {
	if n.presence != nil {
		delete(n.presence.unconfirmed, c)
	}
	delete(n.chunks, c)
	n.keep(c)
	c.holders = slices.DeleteFunc(c.holders, func(h *node) bool { return h == n })
	f.review(c)
}

// review must follow every change that bears on a chunk. It keeps the counts,
// wakes waiters, and queues the chunk if there is work to do.
func (f *Fleet) review(c *chunk) {
	shards := c.group().shards
	for _, shard := range shards {
		f.reviewAlone(shard)
	}
	if !slices.Contains(shards, c) {
		f.reviewAlone(c)
	}
}

func (f *Fleet) reviewAlone(c *chunk) {
	live, present := c.count()
	need, keep := c.bounds()
	f.setHealth(c, live, need)
	f.noteFate(c)
	if live <= keep && c.shedder() == nil {
		f.proofs.forget(c)
	}
	w := f.waits[c]
	if w != nil && w.met(c) {
		f.endWait(c, nil)
		w = nil
	}
	if live >= max(need, 1) {
		f.dropDamaged(c)
	}
	// Until every benefactor has been heard, older chunks only seem short.
	unknown := f.unheard > 0 && c.ID.Upload().Era() != f.opts.Era
	unknown = unknown && !(f.Ready() && slices.ContainsFunc(c.users, func(v *version) bool { return v.pinned }))
	wanted := w != nil || (present < need && !unknown) || live > keep || c.shedder() != nil
	c.stamp++
	if wanted && !c.busy && len(c.users) > 0 {
		f.queue.Push(queued{c, c.stamp}, f.urgency(c))
		f.poke()
	}
}

func (f *Fleet) urgency(c *chunk) repair.Urgency {
	live, _ := c.count()
	u := repair.Urgency{Awaited: f.waits[c] != nil, Copies: uint8(min(live+c.group().spare(c), 100))}
	if f.backedUp(c) {
		u.Copies++
	}
	for _, v := range c.users {
		u.Reads = max(u.Reads, v.reads)
	}
	return u
}

// setHealth counts only chunks of files: nobody misses those of the trash.
func (f *Fleet) setHealth(c *chunk, live, need int) {
	h := sound
	if live < need && slices.ContainsFunc(c.users, func(v *version) bool { return v.role == File }) {
		h = underReplicated
		if live == 0 && !c.parity && c.group().spare(c) == 0 {
			h = unavailable
		}
	}
	f.counts.addChunk(c.health, -1)
	f.counts.addChunk(h, 1)
	c.health = h
}
