// Package cache decides how much of each evictable file stays on benefactors. It
// only sets the residency of chunks: package repair proves the other copy, and deletes.
package cache

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/gleaner-grid/gleaner/internal/chunk/chunkstore"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/strategy/evict"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/deletion"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/locations"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/loop"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/members"
)

// Config is a Cache's settings, and what it must ask of the parts above it.
type Config struct {
	Policy evict.Policy
	// Eviction begins above HighWater and ends at LowWater, which are shares of the space.
	HighWater, LowWater float64
	// StartRecalls begins the recalls that must precede some deletions, and Recalling reports whether any is under way.
	StartRecalls func()
	Recalling    func() bool
	// UnreadBytes is the space of the chunks that were fetched ahead of their readers.
	UnreadBytes func() core.Bytes
}

// Cache is the state of admission and eviction. Its invariants:
//   - Only an evictable chunk is given fewer replicas than its policy asks for.
//   - A version that is being read is neither thinned nor cut short.
//   - No round of eviction begins while deletion is frozen, or before the last round's replicas are gone.
type Cache struct {
	Config
	Rates Rates
	// EvictedBytes counts the bytes evicted since the start.
	EvictedBytes core.Bytes
	// FlushFailing is set while it is useless to wait for files to become durable, and so evictable. It needs no lock.
	FlushFailing atomic.Bool

	loop      *loop.Loop
	members   *members.Set
	index     *locations.Index
	deletions *deletion.Queue
	// ranks is nil until space first runs short, which saves memory in a store with room.
	ranks *evict.Cache[*locations.Version]
	// clock counts the uses of versions.
	clock uint32
	// thinnable holds the ranked versions that may have more than one replica.
	thinnable map[*locations.Version]struct{}
	// transient lists the chunks of that residency, oldest first. Some entries are out of date.
	transient []transientChunk
	// round holds the chunks whose replicas are on their way out.
	round []*locations.Chunk
	// outOfSpace is set when a chunk finds no room, and hasThinnedChunks once any is thinned or deferred.
	outOfSpace, hasThinnedChunks bool
	lastScan, roomExpectedUntil  time.Time
}

// New returns a cache that has evicted nothing.
func New(l *loop.Loop, m *members.Set, x *locations.Index, deletions *deletion.Queue, config Config) *Cache {
	return &Cache{Config: config, loop: l, members: m, index: x, deletions: deletions, Rates: Rates{origins: map[string]originRate{}}}
}

func (k *Cache) setResidency(c *locations.Chunk, r locations.Residency) {
	k.index.SetResidency(c, r)
	k.hasThinnedChunks = k.hasThinnedChunks || r == locations.Thinned || r == locations.Deferred
}

// Admitted reports whether the chunk lies in a part of a file that the cache keeps.
func Admitted(c *locations.Chunk) bool {
	return !c.Evictable() || c.Any(func(v *locations.Version) bool { return c.Offset < v.Size-v.Unadmitted })
}

// Arrived sets the residency of a chunk that a client asked for, or that a benefactor brought back.
func (k *Cache) Arrived(c *locations.Chunk) {
	if !Admitted(c) {
		k.MakeTransient(c)
	} else if c.Residency > locations.Thinned {
		k.makeResident(c)
	}
}

func (k *Cache) makeResident(c *locations.Chunk) {
	k.setResidency(c, locations.Resident)
	for _, v := range c.Versions {
		k.markThinnable(v)
	}
}

func (k *Cache) markThinnable(v *locations.Version) {
	if k.ranks != nil && isCached(v) && v.Replicas > 1 && v.Coding == nil {
		k.thinnable[v] = struct{}{}
	}
}

// isCached reports whether a version takes part in the ranking.
func isCached(v *locations.Version) bool { return v.Role == locations.File && v.Evictable() }

// keepsPrefix reports that only the first part of an import is to be kept.
func keepsPrefix(v *locations.Version) bool {
	return v.Origin != nil && v.Origin.Imports == core.Prefix && v.Evictable()
}

// footprint is the space that one copy of the version's first bytes takes, with their parity.
func footprint(v *locations.Version, bytes core.Bytes) core.Bytes {
	if bytes == 0 {
		return 0
	} else if v.Coding != nil {
		bytes += bytes / core.Bytes(v.Coding.Data) * core.Bytes(v.Coding.Parity)
	}
	return chunkstore.Footprint(bytes)
}

// worthKeeping returns how many of a version's first bytes are worth keeping in
// the cache.
func (k *Cache) worthKeeping(v *locations.Version) core.Bytes {
	if !keepsPrefix(v) || len(v.Chunks) == 0 {
		return v.Size
	}
	step := v.Chunks[0].Length
	return min(v.Size, (k.Rates.prefix(v.Origin.URL, v.Size)+step-1)/step*step)
}

// Kept returns how many of a version's first bytes are admitted and still worth keeping.
func (k *Cache) Kept(v *locations.Version) core.Bytes {
	return min(k.worthKeeping(v), v.Size-v.Unadmitted)
}

// Admit notes a use of a version, and decides how much of it stays.
func (k *Cache) Admit(v *locations.Version, how evict.Access) {
	k.clock++
	v.LastUse = k.clock
	want := k.worthKeeping(v)
	if isCached(v) && want > 0 && k.startRanking(v.Size) {
		if how.Forced && footprint(v, want) > k.ranks.Capacity {
			want = core.Bytes(float64(want) * float64(k.ranks.Capacity) / float64(footprint(v, want)))
		}
		switch {
		case k.use(v, want, how):
			k.markThinnable(v)
		case k.ranks.Held(v) == 0:
			want = 0
		default:
			want = v.Size - v.Unadmitted
		}
	}
	if v.Unadmitted == v.Size-want {
		return
	}
	v.Unadmitted = v.Size - want
	for _, c := range v.Chunks {
		if wasAdmitted := c.Residency < locations.Transient; len(c.Holders) > 0 && Admitted(c) != wasAdmitted {
			k.Arrived(c)
			k.index.Review(c)
		}
	}
}

// use tells the ranking of an access to a version's first bytes, and reports whether it admits them.
func (k *Cache) use(v *locations.Version, bytes core.Bytes, how evict.Access) bool {
	latency, rate := usualLatency, usualRate
	if v.Origin != nil {
		latency, rate = k.Rates.Of(v.Origin.URL)
	}
	how.Size, how.Cost, how.At = footprint(v, bytes), latency.Seconds()+float64(bytes)/float64(rate), time.Since(k.members.Started).Seconds()
	return k.ranks.Use(v, how)
}

// TermsChanged adds a version that has become evictable to the ranking, and
// removes one that no longer is.
func (k *Cache) TermsChanged(v *locations.Version, wasEvictable bool) {
	switch {
	case !isCached(v):
		if k.ranks != nil {
			delete(k.thinnable, v)
			k.ranks.Forget(v)
		}
		if !v.Evictable() {
			v.Unadmitted = 0
		}
	case wasEvictable:
	case v.Origin != nil && !slices.ContainsFunc(v.Chunks, func(c *locations.Chunk) bool { return len(c.Holders) > 0 }):
		for _, c := range v.Chunks {
			k.setResidency(c, locations.Evicted)
		}
	case k.ranks != nil:
		k.Admit(v, evict.Access{Forced: v.Origin != nil, Written: v.Origin == nil})
	default:
		k.clock++
		v.LastUse = k.clock
	}
}

// DeferRepair keeps a repair that nobody waits for from filling the cache, or from
// troubling an origin. It reports whether it did.
func (k *Cache) DeferRepair(c *locations.Chunk) bool {
	mark := k.LowWater
	if c.Group().Shards != nil { // a cache stays above the low mark, and would never repair its codes
		mark = k.HighWater
	}
	switch {
	case !c.Evictable():
		return false
	case c.Live() == 0 && !c.Parity && !c.CanRebuild() && !k.index.InTier(c):
		k.setResidency(c, locations.Evicted)
	case len(k.members.Online) > 0 && k.members.UsedAbove(mark) > -c.Footprint():
		k.setResidency(c, locations.Deferred)
	default:
		return false
	}
	k.index.Review(c)
	return true
}

// DropSuffix evicts what follows the prefix of an import that nobody reads any more.
func (k *Cache) DropSuffix(v *locations.Version) {
	if !keepsPrefix(v) {
		return
	}
	keep := k.Kept(v)
	v.Unadmitted = v.Size - keep
	if k.ranks != nil {
		k.ranks.Shrink(v, footprint(v, keep))
	}
	for _, c := range v.Within(ranges.Range{Start: keep, End: v.Size}) {
		if c.Residency != locations.Evicted && !Admitted(c) {
			k.reduce(c, locations.Evicted)
		}
	}
}
