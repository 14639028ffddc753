// Package evict decides which files a cache admits, and which it gives up first.
// It is pure: no I/O and no clock, so a simulator can run what the live service runs.
//
// An access costs time logarithmic in the number of files. For that, files whose
// weights are within a fifth of each other share a list, in which the older goes first.
package evict

import (
	"iter"
	"math"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// Policy ranks files.
type Policy string

// The policies. The zero Policy is LVCT.
const (
	// LVCT values a file at cost / (size × caching time), which counts the bytes
	// of other cached files read since. Only LVCT has an admission test. A file admitted
	// only because there was room is worth nothing until it is read again.
	LVCT Policy = "lvct"
	LRU  Policy = "lru"
	// GDS is GreedyDual-Size: cost / size, plus the value of the last victim.
	GDS Policy = "gds"
	// LCBK values a file at cost / size, times its reads, times the rate of its last two.
	LCBK Policy = "lcb-k"
)

const (
	listsPerOctave = 4
	// mostCompared bounds the victims that an admission test looks at.
	mostCompared = 1024
	// History is bounded to twice the cache, in bytes and in files.
	historyFactor = 2
)

// Access is one use of a file.
type Access struct {
	// Size is what the cache would hold of it, and Cost the seconds to fetch that.
	Size core.Bytes
	Cost float64
	// At is in seconds, and never goes back.
	At float64
	// Forced skips the admission test. Written marks a write, which predicts nothing about later reads.
	Forced, Written bool
}

type file[K comparable] struct {
	key        K
	size, held core.Bytes
	// weight is its value before age is taken into account.
	weight float64
	// reads, at and before are LCB-K's history.
	reads, at, before float64
	// unproven is set for a file that LVCT has no reason to expect again.
	unproven bool
	// recent is its place in the stack, weighted by held, and ranked its place in a list.
	recent, ranked node[*file[K]]
	list           int
}

// Cache records what a cache holds. It does not evict by itself, so it may hold more than its capacity.
type Cache[K comparable] struct {
	Capacity core.Bytes

	policy Policy
	files  map[K]*file[K]
	// stack has every file in order of use, and ghosts those of them that are remembered but not held.
	stack, ghosts tree[*file[K]]
	ghostBytes    core.Bytes
	lists         map[int]*tree[*file[K]]
	residents     int

	clock          uint64
	now, inflation float64
}

// New returns an empty cache.
func New[K comparable](policy Policy, capacity core.Bytes) *Cache[K] {
	if policy == "" {
		policy = LVCT
	}
	return &Cache[K]{Capacity: capacity, policy: policy, files: map[K]*file[K]{}, lists: map[int]*tree[*file[K]]{}}
}

// Used returns the bytes held.
func (c *Cache[K]) Used() core.Bytes { return c.stack.root.total() }

// Held returns how many bytes of a file the cache holds.
func (c *Cache[K]) Held(key K) core.Bytes {
	if f := c.files[key]; f != nil {
		return f.held
	}
	return 0
}

// Use notes an access, and reports whether the whole size is now to be held. If
// not, what was held stays.
func (c *Cache[K]) Use(key K, a Access) (admitted bool) {
	c.now, a.Size = a.At, max(a.Size, 1)
	f, known := c.files[key]
	if !known {
		f = &file[K]{key: key, at: a.At}
		c.files[key] = f
	}
	worth := a.Cost / float64(a.Size)
	lack := a.Size - f.held
	switch excess := c.Used() + lack - c.Capacity; {
	case a.Forced || lack <= 0 || excess <= 0:
		admitted = true
	case a.Size <= c.Capacity && a.Written:
		admitted = c.policy != LVCT || c.beats(f, math.SmallestNonzeroFloat64, min(excess, lack))
	case a.Size <= c.Capacity:
		// If the cache is already over capacity, this file need displace only its own size.
		admitted = c.policy != LVCT || f.reads > 0 && c.beats(f, worth/c.cachingTime(f), min(excess, lack))
	}
	if known {
		c.unlink(f)
	}
	f.size, f.weight = a.Size, worth
	if admitted {
		f.held = a.Size
	}
	f.before, f.at = f.at, a.At
	if !a.Written || c.policy != LVCT {
		f.reads++
	}
	f.unproven = c.policy == LVCT && f.reads < 2 && (a.Written || !a.Forced)
	c.clock++
	f.recent.order, f.ranked.order = order{serial: c.clock}, order{serial: c.clock}
	switch c.policy {
	case GDS:
		f.ranked.order.value = c.inflation + worth
	case LCBK:
		f.weight, f.ranked.order.value = worth*f.reads*min(f.reads, 2), f.before
	case LVCT, LRU:
	}
	c.link(f)
	c.forgetOldest()
	return admitted
}

// beats reports whether a value is above that of each file that would have to make room.
func (c *Cache[K]) beats(f *file[K], value float64, room core.Bytes) bool {
	compared := 0
	for victim, its := range c.byValue() {
		if victim == f {
			continue
		}
		if its >= value {
			return false
		}
		room, compared = room-victim.held, compared+1
		if room <= 0 || compared == mostCompared {
			return true
		}
	}
	return false
}

// cachingTime is never 0, so that files with none are still told apart by weight.
func (c *Cache[K]) cachingTime(f *file[K]) float64 { return 1 + float64(c.stack.above(f.recent.order)) }

func (c *Cache[K]) value(f *file[K]) float64 {
	switch {
	case f.unproven:
		return 0
	case c.policy == LVCT:
		return f.weight / c.cachingTime(f)
	case c.policy == LCBK:
		return f.weight / (1 + c.now - f.before)
	default:
		return f.ranked.order.value
	}
}

// byValue yields the files held, with their values, least valuable first, by merging the lists.
func (c *Cache[K]) byValue() iter.Seq2[*file[K], float64] {
	type head struct {
		file  *file[K]
		value float64
	}
	return func(yield func(*file[K], float64) bool) {
		heads := make([]head, 0, len(c.lists))
		for _, list := range c.lists {
			f := list.after(order{value: math.Inf(-1)}).item
			heads = append(heads, head{f, c.value(f)})
		}
		for len(heads) > 0 {
			least := 0
			for i, h := range heads {
				if (order{h.value, h.file.recent.order.serial}).before(order{heads[least].value, heads[least].file.recent.order.serial}) {
					least = i
				}
			}
			f := heads[least].file
			list, place := c.lists[f.list], f.ranked.order
			if !yield(f, heads[least].value) {
				return
			}
			if next := list.after(place); next != nil {
				heads[least] = head{next.item, c.value(next.item)}
			} else {
				heads = slices.Delete(heads, least, least+1)
			}
		}
	}
}

// Victims yields the files held, least valuable first. The loop may call Shrink on the current one.
func (c *Cache[K]) Victims() iter.Seq[K] {
	return func(yield func(K) bool) {
		for f := range c.byValue() {
			if !yield(f.key) {
				return
			}
		}
	}
}

// Shrink notes that only so much of a file is still held.
func (c *Cache[K]) Shrink(key K, held core.Bytes) {
	if f := c.files[key]; f != nil && held < f.held {
		c.unlink(f)
		f.held, c.inflation = held, max(c.inflation, f.ranked.order.value)
		c.link(f)
	}
}

// Forget drops all that is known of a file.
func (c *Cache[K]) Forget(key K) {
	if f := c.files[key]; f != nil {
		c.unlink(f)
		delete(c.files, key)
	}
}

// forgetOldest bounds the history. It always keeps the latest file that is not held,
// or nothing could enter a cache that holds one file.
func (c *Cache[K]) forgetOldest() {
	for len(c.files) > c.residents+1 && (c.Used()+c.ghostBytes > historyFactor*c.Capacity || len(c.files) > historyFactor*c.residents) {
		c.Forget(c.ghosts.after(order{value: math.Inf(-1)}).item.key)
	}
}

func (c *Cache[K]) link(f *file[K]) {
	f.recent.item, f.recent.weight, f.ranked.item = f, f.held, f
	c.stack.insert(&f.recent)
	if f.held == 0 {
		f.ranked.order = f.recent.order
		c.ghosts.insert(&f.ranked)
		c.ghostBytes += f.size
		return
	}
	f.list = 0
	if f.unproven {
		f.list = math.MinInt
	} else if c.policy == LVCT || c.policy == LCBK {
		f.list = int(math.Floor(listsPerOctave * math.Log2(max(f.weight, math.SmallestNonzeroFloat64))))
	}
	if c.lists[f.list] == nil {
		c.lists[f.list] = &tree[*file[K]]{}
	}
	c.lists[f.list].insert(&f.ranked)
	c.residents++
}

func (c *Cache[K]) unlink(f *file[K]) {
	c.stack.remove(&f.recent)
	if f.held == 0 {
		c.ghosts.remove(&f.ranked)
		c.ghostBytes -= f.size
		return
	}
	c.lists[f.list].remove(&f.ranked)
	if c.lists[f.list].root == nil {
		delete(c.lists, f.list)
	}
	c.residents--
}
