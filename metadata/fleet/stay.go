package fleet

import (
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/chunk/chunkstore"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/strategy/evict"
)

// stay is how firmly a chunk is held. It bears only on one that is evictable.
type stay uint8

const (
	// resident has the replicas that its policy asks for, and thin has one.
	resident stay = iota
	thin
	// deferred keeps what it has, but is not repaired until there is room.
	deferred
	// passing is there for a reader, though its file was not admitted.
	passing
	evicted
)

// What a fetch is taken to cost, where nothing has been measured.
const (
	usualLatency           = 100 * time.Millisecond
	usualRate    core.Rate = 50_000_000
)

// backed reports that the version can be had from elsewhere.
func (v *version) backed() bool { return v.durable != nil || v.hasSoundOrigin() }

func (v *version) evictable() bool {
	return v.backed() && !v.pinned && (v.role == File || v.role == Spare || v.role == gone)
}

func (c *chunk) evictable() bool {
	return len(c.users) > 0 && !slices.ContainsFunc(c.users, func(v *version) bool { return !v.evictable() })
}

// limit lowers the bounds that a chunk's policy gives it.
func (c *chunk) limit(need, keep int) (int, int) {
	if c.stay == resident || !c.evictable() {
		return need, keep
	}
	switch c.stay {
	case thin:
		return min(need, 1), min(keep, 1)
	case deferred:
		return 0, keep
	case passing:
		return 0, unbounded
	default:
		return 0, 0
	}
}

// setStay leaves the review to its caller.
func (f *Fleet) setStay(c *chunk, s stay) {
	if c.stay != resident {
		f.counts.ChunksReduced--
	}
	if c.stay = s; s != resident {
		f.counts.ChunksReduced++
	}
	f.cache.squeezed = f.cache.squeezed || s == thin || s == deferred
}

// kept reports whether the chunk lies in a part of a file that has been admitted.
func (c *chunk) kept() bool {
	return !c.evictable() || slices.ContainsFunc(c.users, func(v *version) bool { return c.Offset < v.size-v.beyond })
}

// welcome follows the arrival of a replica that was asked for, or that a benefactor brought back.
func (f *Fleet) welcome(c *chunk) {
	switch {
	case c.stay <= thin && c.kept():
	case c.kept():
		f.setStay(c, resident)
		for _, v := range c.users {
			f.notePlump(v)
		}
	default:
		f.pass(c)
	}
}

// weight is the space that one copy of the version's first bytes takes.
func (v *version) weight(bytes core.Bytes) core.Bytes {
	if bytes == 0 {
		return 0
	} else if v.coding != nil {
		bytes += bytes / core.Bytes(v.coding.Data) * core.Bytes(v.coding.Parity)
	}
	return chunkstore.Footprint(bytes)
}

// wanted returns how much of a version is worth keeping.
func (f *Fleet) wanted(v *version) core.Bytes {
	if v.origin == nil || v.origin.imports != core.Prefix || !v.evictable() || len(v.chunks) == 0 {
		return v.size
	}
	step := v.chunks[0].Length
	return min(v.size, (f.rates.prefix(v.origin.URL, v.size)+step-1)/step*step)
}

// admit notes a use of a version, and decides how much of it stays.
func (f *Fleet) admit(v *version, how evict.Access) {
	f.cache.clock++
	v.lastUse = f.cache.clock
	want := f.wanted(v)
	if v.evictable() && v.role == File && want > 0 && f.openBooks(v.size) {
		ranks := f.cache.ranks
		if how.Forced && v.weight(want) > ranks.Capacity {
			want = core.Bytes(float64(want) * float64(ranks.Capacity) / float64(v.weight(want)))
		}
		if f.use(v, want, how) {
			f.notePlump(v)
		} else if want = v.size - v.beyond; ranks.Held(v) == 0 {
			want = 0
		}
	}
	f.keepFirst(v, want)
}

func (f *Fleet) use(v *version, bytes core.Bytes, how evict.Access) bool {
	latency, rate := usualLatency, usualRate
	if v.origin != nil {
		latency, rate = f.rates.of(v.origin.URL)
	}
	how.Size, how.Cost, how.At = v.weight(bytes), latency.Seconds()+float64(bytes)/float64(rate), time.Since(f.started).Seconds()
	return f.cache.ranks.Use(v, how)
}

// keepFirst moves the end of what is admitted of a version.
func (f *Fleet) keepFirst(v *version, bytes core.Bytes) {
	if v.beyond == v.size-bytes {
		return
	}
	v.beyond = v.size - bytes
	for _, c := range v.chunks {
		if kept := c.kept(); len(c.holders) > 0 && (kept && c.stay >= passing || !kept && c.stay < passing) {
			f.welcome(c)
			f.review(c)
		}
	}
}

// noteTerms follows a change in whether a version can be evicted.
func (f *Fleet) noteTerms(v *version, wasEvictable bool) {
	switch ranks := f.cache.ranks; {
	case !v.evictable() || v.role != File:
		if delete(f.cache.plump, v); ranks != nil {
			ranks.Forget(v)
		}
		if !v.evictable() {
			v.beyond = 0
		}
	case wasEvictable:
	case v.origin != nil && !slices.ContainsFunc(v.chunks, func(c *chunk) bool { return len(c.holders) > 0 }):
		for _, c := range v.chunks {
			f.setStay(c, evicted)
		}
	case ranks != nil:
		f.admit(v, evict.Access{Forced: v.origin != nil, Written: v.origin == nil})
	default:
		f.cache.clock++
		v.lastUse = f.cache.clock
	}
}

// putOff keeps a repair that nobody waits for from filling the cache, or from
// troubling an origin. It reports whether it did.
func (f *Fleet) putOff(c *chunk) bool {
	if !c.evictable() {
		return false
	}
	g, mark := c.group(), f.opts.LowWater
	if g.shards != nil { // or a cache, which stays above the low mark, would never mend its codes
		mark = f.opts.HighWater
	}
	switch live, _ := c.count(); {
	case live == 0 && !c.parity && g.spare(c) == 0 && f.durableCopy(c) == nil:
		f.setStay(c, evicted)
	case len(f.online) > 0 && f.above(mark) > -c.footprint():
		f.setStay(c, deferred)
	default:
		return false
	}
	f.review(c)
	return true
}
