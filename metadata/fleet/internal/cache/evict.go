package cache

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/strategy/evict"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/locations"
)

const (
	// Linger is the time that a reader has to begin on a transient chunk.
	Linger = 250 * time.Millisecond
	// These are shares of the low mark. Ranking begins above the first. Below the second, thinned chunks get their replicas back.
	rankAbove, regrowBelow = 0.5, 0.8
	// expectRoomFor covers the moments between steps that make room, as when a file is flushed but still open.
	expectRoomFor = 3 * time.Second
	// scanEvery bounds the scans of all versions or chunks.
	scanEvery = 10 * time.Second
	// staleSlack is how many out-of-date entries the list of transient chunks may always have.
	staleSlack = 512
)

type transientChunk struct {
	*locations.Chunk
	since time.Time
}

// FixedSpace is about the space that neither eviction nor the flush can free.
func (k *Cache) FixedSpace() core.Bytes {
	if !k.index.HasTier {
		return k.index.Usage.Fixed + k.index.Usage.Unflushed
	}
	return k.index.Usage.Fixed
}

// startRanking begins to rank files if adding more bytes would take the use of
// space past rankAbove, and reports whether they are ranked.
func (k *Cache) startRanking(more core.Bytes) bool {
	if k.ranks == nil {
		if !k.members.Ready() || k.members.Space == 0 || k.members.UsedAbove(rankAbove*k.LowWater)+more < 0 {
			return false
		}
		k.ranks, k.thinnable = evict.New[*locations.Version](k.Policy, 0), map[*locations.Version]struct{}{}
		k.rankMissing()
	}
	k.ranks.Capacity = max(0, core.Bytes(k.LowWater*float64(k.members.Space))-k.FixedSpace())
	return true
}

// rankMissing adds to the ranking the evictable files that are on benefactors
// but not yet ranked.
func (k *Cache) rankMissing() {
	k.lastScan = time.Now()
	var found []*locations.Version
	for _, v := range k.index.Versions {
		if isCached(v) && k.ranks.Held(v) == 0 {
			found = append(found, v)
		}
	}
	slices.SortFunc(found, byLastUse)
	for _, v := range found {
		for _, c := range slices.Backward(v.Chunks) {
			if c.Residency < locations.Transient && len(c.Holders) > 0 {
				v.Unadmitted = v.Size - c.End()
				k.use(v, c.End(), evict.Access{Forced: true, Written: true})
				for range min(v.Reads, 2) {
					k.use(v, c.End(), evict.Access{})
				}
				k.markThinnable(v)
				break
			}
		}
	}
}

func byLastUse(a, b *locations.Version) int {
	return cmp.Or(cmp.Compare(a.LastUse, b.LastUse), slices.Compare(a.ID[:], b.ID[:]))
}

// MakeTransient lets a chunk go as soon as its space is wanted, unless it is still Unread.
func (k *Cache) MakeTransient(c *locations.Chunk) {
	k.setResidency(c, locations.Transient)
	if !c.Unread {
		k.transient = append(k.transient, transientChunk{c, time.Now()})
	}
	if len(k.transient) > 2*k.index.Counts.ChunksReduced+staleSlack { // most have been admitted or deleted since
		seen := map[*locations.Chunk]bool{}
		k.transient = slices.DeleteFunc(k.transient, func(t transientChunk) bool {
			stale := t.Residency != locations.Transient || seen[t.Chunk]
			seen[t.Chunk] = true
			return stale
		})
	}
}

// RequestRoom starts eviction for a chunk that found no room, and reports
// whether room may come soon.
func (k *Cache) RequestRoom() bool {
	k.outOfSpace = true
	k.StartRecalls()
	freeing := k.Evict() || len(k.transient) > 0 || k.Recalling() || k.deletions.Busy()
	if freeing || k.index.Counts.Backlog > 0 && k.index.HasTier && !k.FlushFailing.Load() {
		k.roomExpectedUntil = time.Now().Add(expectRoomFor)
	}
	return k.deletions.Frozen() == "" && time.Now().Before(k.roomExpectedUntil)
}

// Evict brings the use of space from above the high mark to the low one, a
// round at a time. It reports whether a round is under way.
func (k *Cache) Evict() bool {
	needed := k.outOfSpace || k.members.UsedAbove(k.HighWater) > 0
	if (k.round == nil && !needed) || k.deletions.Frozen() != "" {
		return false
	}
	var stalled []*locations.Chunk // their other copies cannot be confirmed just now
	var stalledBytes core.Bytes
	for i, c := range k.round {
		if surplus := c.Tally().Surplus() > 0; surplus && c.Failures == 0 {
			k.round = append(stalled, k.round[i:]...)
			return true
		} else if surplus {
			stalled, stalledBytes = append(stalled, c), stalledBytes+c.Footprint()
		}
	}
	k.round = stalled
	if deleting := k.deletions.Busy(); deleting || !needed {
		return deleting
	}
	need := k.members.UsedAbove(k.LowWater)
	if k.outOfSpace {
		need = max(need, core.Bytes((k.HighWater-k.LowWater)*float64(k.members.Space)))
	}
	k.outOfSpace = false
	if !k.startRanking(core.MaxFileSize) {
		return false
	}
	need = k.evictFileEnds(k.thin(k.evictTransient(need - stalledBytes)))
	if need > 0 && len(k.round) == 0 && time.Since(k.lastScan) > scanEvery {
		k.rankMissing()
	}
	return len(k.round) > len(stalled)
}

// reduce lowers a chunk's residency, and returns the space that this will free.
func (k *Cache) reduce(c *locations.Chunk, r locations.Residency) core.Bytes {
	if !c.Evictable() {
		return 0
	}
	k.setResidency(c, r)
	k.index.Review(c)
	surplus := core.Bytes(max(0, c.Tally().Surplus()))
	if surplus > 0 {
		k.round = append(k.round, c)
	}
	k.EvictedBytes += surplus * c.Length
	return surplus * c.Footprint()
}

// evictTransient, like the two steps that follow, returns how much is still needed.
// What a reader has only just been given counts as freed, since it soon can be.
func (k *Cache) evictTransient(need core.Bytes) core.Bytes {
	for len(k.transient) > 0 && need > 0 && time.Since(k.transient[0].since) >= Linger {
		c := k.transient[0].Chunk
		k.transient = k.transient[1:]
		if c.Residency == locations.Transient && !c.Unread {
			need -= k.reduce(c, locations.Evicted)
		}
	}
	for i := 0; i < len(k.transient) && need > 0; i++ {
		if c := k.transient[i]; c.Residency == locations.Transient {
			need -= c.Footprint()
		}
	}
	return need - k.UnreadBytes()
}

// thin reduces the least recently used files to one replica.
func (k *Cache) thin(need core.Bytes) core.Bytes {
	if need <= 0 {
		return need
	}
	for _, v := range slices.SortedFunc(maps.Keys(k.thinnable), byLastUse) {
		if v.InUse() {
			continue
		}
		for _, c := range slices.Backward(v.Chunks) {
			if need <= 0 {
				return need
			} else if c.Residency == locations.Resident || c.Residency == locations.Deferred && len(c.Holders) > 1 {
				need -= k.reduce(c, locations.Thinned)
			}
		}
		delete(k.thinnable, v)
	}
	return need
}

// evictFileEnds evicts the least valuable files, each from its end.
func (k *Cache) evictFileEnds(need core.Bytes) core.Bytes {
	for v := range k.ranks.Victims() {
		if need <= 0 {
			break
		} else if v.InUse() {
			continue
		}
		end := v.Size
		for i := len(v.Chunks) - 1; i >= 0 && need > 0; i-- {
			if c := v.Chunks[i]; c.Residency != locations.Evicted && !c.Any((*locations.Version).InUse) {
				need -= k.reduce(c, locations.Evicted)
			}
			end = v.Chunks[i].Offset
			if i == 0 {
				end = 0
			}
		}
		v.Unadmitted = max(v.Unadmitted, v.Size-end)
		k.ranks.Shrink(v, footprint(v, v.Size-v.Unadmitted))
	}
	return need
}

// Tick starts recalls when space runs short, and gives chunks their replicas back when there is plenty.
func (k *Cache) Tick() {
	if k.members.UsedAbove(k.LowWater) > 0 {
		k.StartRecalls()
	}
	if !k.hasThinnedChunks || time.Since(k.lastScan) < scanEvery || k.members.UsedAbove(regrowBelow*k.LowWater) >= 0 {
		return
	}
	k.hasThinnedChunks, k.lastScan = false, time.Now()
	for _, c := range k.index.Chunks {
		if c.Residency == locations.Thinned || c.Residency == locations.Deferred {
			k.makeResident(c)
			k.index.Review(c)
		}
	}
}
