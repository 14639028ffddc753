package fleet

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/strategy/evict"
)

const (
	// linger is the time that a reader has to begin on a passing chunk.
	linger = 250 * time.Millisecond
	// Below these shares of the low mark, no ranking is kept, and what was squeezed is made whole again.
	booksBelow, regrowBelow = 0.5, 0.8
	// hopeFor bridges the moments between steps that make room, as when a file is flushed but still open.
	hopeFor = 3 * time.Second
	// recountEvery bounds the looks through all versions.
	recountEvery = 10 * time.Second
)

// cache is the state of eviction. Like replicas' places, it is not stored.
type cache struct {
	// ranks is nil until space first runs short, which spares a roomy store its memory.
	ranks *evict.Cache[*version]
	clock uint32
	// space is that of the benefactors that take replicas.
	space core.Bytes
	// fixed and unflushed are space that cannot be evicted: for good, and until the flush.
	fixed, unflushed core.Bytes
	// backed is the space that the other versions would take if none were evicted.
	backed   core.Bytes
	imported int
	// plump holds the versions that may have more than one replica.
	plump   map[*version]struct{}
	passing []passed
	// round holds the chunks whose replicas are on their way out.
	round []*chunk
	// starved is set when a chunk finds no room, and squeezed while any is thin or deferred.
	starved, squeezed bool
	recounted         time.Time
	// hopeful is until when it is worth waiting for room.
	hopeful time.Time
}

type passed struct {
	chunk *chunk
	at    time.Time
}

func (c *cache) addVersion(v *version, n int) {
	switch space := core.Bytes(n) * v.written() * core.Bytes(v.replicas); {
	case v.role == gone || v.role == draft:
	case v.evictable():
		c.backed += space
	case v.terms().AwaitsFlush() && !v.pinned:
		c.unflushed += space
	default:
		c.fixed += space
	}
	if v.origin != nil && v.role != gone {
		c.imported += n
	}
}

// evictable is about how much of the space in use eviction could free.
func (c *cache) evictable(used core.Bytes) core.Bytes {
	return max(0, min(c.backed, used-c.fixed-c.unflushed))
}

func (f *Fleet) measureSpace() {
	f.cache.space = 0
	for _, p := range f.online {
		if n := f.nodes[p.ID]; !n.emptying() {
			f.cache.space += n.report.Used + n.report.Free
		}
	}
}

// above returns by how much the use of space exceeds a share of it.
func (f *Fleet) above(mark float64) core.Bytes {
	used := f.cache.space
	for _, p := range f.online {
		used -= p.Free
	}
	return used - core.Bytes(mark*float64(f.cache.space))
}

// openBooks reports whether files are being ranked, and begins that if so many more bytes call for it.
func (f *Fleet) openBooks(more core.Bytes) bool {
	if f.cache.ranks == nil {
		if !f.Ready() || f.cache.space == 0 || f.above(booksBelow*f.opts.LowWater)+more < 0 {
			return false
		}
		f.cache.ranks, f.cache.plump = evict.New[*version](f.opts.Eviction, 0), map[*version]struct{}{}
		f.recount()
	}
	f.cache.ranks.Capacity = max(0, core.Bytes(f.opts.LowWater*float64(f.cache.space))-f.fixed())
	return true
}

// fixed is about the space that neither eviction nor the flush can free.
func (f *Fleet) fixed() core.Bytes {
	if f.opts.Durable == nil {
		return f.cache.fixed + f.cache.unflushed
	}
	return f.cache.fixed
}

// recount enters the versions that are on benefactors, and not in the books.
func (f *Fleet) recount() {
	f.cache.recounted = time.Now()
	var found []*version
	for _, v := range f.versions {
		if v.evictable() && v.role == File && f.cache.ranks.Held(v) == 0 {
			found = append(found, v)
		}
	}
	slices.SortFunc(found, byLastUse)
	for _, v := range found {
		for _, c := range slices.Backward(v.chunks) {
			if c.stay < passing && len(c.holders) > 0 {
				v.beyond = v.size - c.End()
				f.use(v, c.End(), evict.Access{Forced: true, Written: true})
				for range min(v.reads, 2) {
					f.use(v, c.End(), evict.Access{})
				}
				f.notePlump(v)
				break
			}
		}
	}
}

func byLastUse(a, b *version) int {
	return cmp.Or(cmp.Compare(a.lastUse, b.lastUse), slices.Compare(a.id[:], b.id[:]))
}

func (f *Fleet) notePlump(v *version) {
	if f.cache.plump != nil && v.role == File && v.evictable() && v.replicas > 1 && v.coding == nil {
		f.cache.plump[v] = struct{}{}
	}
}

// pass lets a chunk go as soon as its space is wanted, unless a reader has yet to come to it.
func (f *Fleet) pass(c *chunk) {
	if f.setStay(c, passing); !c.unread {
		f.cache.passing = append(f.cache.passing, passed{c, time.Now()})
	}
	if list := f.cache.passing; len(list) > 2*f.counts.ChunksReduced+dispatchBatch { // most have been admitted or deleted since
		seen := map[*chunk]bool{}
		f.cache.passing = slices.DeleteFunc(list, func(p passed) bool {
			defer func() { seen[p.chunk] = true }()
			return p.chunk.stay != passing || seen[p.chunk]
		})
	}
}

// starve asks for room, and reports whether any may come.
func (f *Fleet) starve() bool {
	f.cache.starved = true
	f.poke()
	f.allowRecalls()
	reducing := f.evict() || len(f.cache.passing) > 0 || len(f.proofs.recalling) > 0 || f.deleting()
	if reducing || f.counts.Backlog > 0 && f.opts.Durable != nil && !f.flushFailing.Load() {
		f.cache.hopeful = time.Now().Add(hopeFor)
	}
	return f.frozen == "" && time.Now().Before(f.cache.hopeful)
}

// FlushFailing says whether it is in vain to wait for files to become durable, and so evictable.
func (f *Fleet) FlushFailing(failing bool) { f.flushFailing.Store(failing) }

func (f *Fleet) deleting() bool {
	for _, p := range f.online {
		if len(f.nodes[p.ID].doomed) > 0 {
			return true
		}
	}
	return false
}

// evict brings the use of space from above the high mark to the low one, a
// round at a time. It reports whether one is under way.
func (f *Fleet) evict() bool {
	if f.cache.round == nil && !f.cache.starved && f.above(f.opts.HighWater) <= 0 || f.frozen != "" {
		return false
	}
	var stalled core.Bytes
	var stuck []*chunk
	for i, c := range f.cache.round {
		live, _ := c.count()
		if _, keep := c.bounds(); live > keep && c.failures == 0 {
			f.cache.round = append(stuck, f.cache.round[i:]...)
			return true
		} else if live > keep { // its other copy cannot be confirmed just now
			stuck, stalled = append(stuck, c), stalled+c.footprint()
		}
	}
	if f.cache.round = stuck; f.deleting() {
		return true
	}
	need := f.above(f.opts.LowWater)
	if f.cache.starved {
		need = max(need, core.Bytes((f.opts.HighWater-f.opts.LowWater)*float64(f.cache.space)))
	} else if f.above(f.opts.HighWater) <= 0 {
		return false
	}
	if f.cache.starved = false; !f.openBooks(core.MaxFileSize) {
		return false
	}
	need = f.cutTails(f.thinOut(f.dropPassing(need - stalled)))
	if need > 0 && len(f.cache.round) == 0 && time.Since(f.cache.recounted) > recountEvery {
		f.recount()
	}
	return len(f.cache.round) > len(stuck)
}

// reduce lowers a chunk's stay, and returns the space that this will free.
func (f *Fleet) reduce(c *chunk, s stay) core.Bytes {
	if !c.evictable() {
		return 0
	}
	f.setStay(c, s)
	f.review(c)
	live, _ := c.count()
	if _, keep := c.bounds(); live > keep {
		f.cache.round = append(f.cache.round, c)
		f.counts.EvictedBytes += core.Bytes(live-keep) * c.Length
		return core.Bytes(live-keep) * c.footprint()
	}
	return 0
}

// dropPassing, like the two that follow, returns how much is still needed. What
// a reader has only just been given counts as freed, since it soon can be.
func (f *Fleet) dropPassing(need core.Bytes) core.Bytes {
	for len(f.cache.passing) > 0 && need > 0 && time.Since(f.cache.passing[0].at) >= linger {
		c := f.cache.passing[0].chunk
		if f.cache.passing = f.cache.passing[1:]; c.stay == passing && !c.unread {
			need -= f.reduce(c, evicted)
		}
	}
	for i := 0; i < len(f.cache.passing) && need > 0; i++ {
		if c := f.cache.passing[i].chunk; c.stay == passing {
			need -= c.footprint()
		}
	}
	for fl := range f.fills {
		need -= fl.unreadBytes
	}
	return need
}

func (f *Fleet) thinOut(need core.Bytes) core.Bytes {
	if need <= 0 {
		return need
	}
	for _, v := range slices.SortedFunc(maps.Keys(f.cache.plump), byLastUse) {
		if v.pins > 0 {
			continue
		}
		for _, c := range slices.Backward(v.chunks) {
			if need <= 0 {
				return need
			} else if c.stay == resident || c.stay == deferred && len(c.holders) > 1 {
				need -= f.reduce(c, thin)
			}
		}
		delete(f.cache.plump, v)
	}
	return need
}

func (f *Fleet) cutTails(need core.Bytes) core.Bytes {
	for v := range f.cache.ranks.Victims() {
		if need <= 0 {
			break
		} else if v.pins > 0 {
			continue
		}
		end := v.size
		for i := len(v.chunks) - 1; i >= 0 && need > 0; i-- {
			if c := v.chunks[i]; c.stay != evicted && !slices.ContainsFunc(c.users, func(u *version) bool { return u.pins > 0 }) {
				need -= f.reduce(c, evicted)
			}
			if end = v.chunks[i].Offset; i == 0 {
				end = 0
			}
		}
		v.beyond = max(v.beyond, v.size-end)
		f.cache.ranks.Shrink(v, v.weight(v.size-v.beyond))
	}
	return need
}

// regrow gives chunks their replicas back once there is plenty of room.
func (f *Fleet) regrow() {
	if !f.cache.squeezed || time.Since(f.cache.recounted) < recountEvery || f.above(regrowBelow*f.opts.LowWater) >= 0 {
		return
	}
	f.cache.squeezed, f.cache.recounted = false, time.Now()
	for _, c := range f.chunks {
		if c.stay == thin || c.stay == deferred {
			f.setStay(c, resident)
			for _, v := range c.users {
				f.notePlump(v)
			}
			f.review(c)
		}
	}
}
