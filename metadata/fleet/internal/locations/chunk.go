package locations

import (
	"math"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/chunk/chunkstore"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/members"
)

// Residency is how many replicas the cache lets a chunk have. It bears only on one that is evictable.
type Residency uint8

// The residencies, from the most replicas to the fewest.
const (
	Resident  Residency = iota // as many as its policy asks for
	Thinned                    // one
	Deferred                   // those that it has, with no repair until there is room
	Transient                  // those that it has, only for a reader: its file was not admitted
	Evicted                    // none
)

// unbounded is a count of replicas that is never surplus.
const unbounded = math.MaxInt

// Chunk is shared by all versions that have it. There are millions, so it also carries
// a few bytes for other packages, and what only some chunks need is kept in maps.
type Chunk struct {
	core.Chunk
	Holders  []*members.Node
	Versions []*Version
	// The two lists start in these arrays, which spares most chunks any further allocation.
	firstHolders [3]*members.Node
	firstVersion [1]*Version
	// Stamp, Busy and Failures belong to the jobs. Stamp tells the chunk's current place in a queue from
	// stale ones. Busy allows one copy, restore, pull or trim at a time, so that a trim races with nothing.
	Stamp     uint32
	Busy      bool
	Failures  uint8
	Residency Residency
	// Parity is set for a chunk that is no part of the file.
	Parity bool
	// Unread and FetchedForReader belong to package fetch. Unread is set while the chunk is
	// ahead of its reader, and FetchedForReader if its origin gave it only to be read.
	Unread, FetchedForReader bool
	// Unsalvageable is set once a flawed durable copy, or its origin, has failed to give it.
	Unsalvageable      bool
	short, unavailable bool // how it appears in Counts
}

// Footprint is the space that one replica takes.
func (c *Chunk) Footprint() core.Bytes { return chunkstore.Footprint(c.Length) }

// Range is the chunk's place in its file.
func (c *Chunk) Range() ranges.Range { return ranges.Range{Start: c.Offset, End: c.End()} }

// IsOn reports whether n is among the holders.
func (c *Chunk) IsOn(n *members.Node) bool { return slices.Contains(c.Holders, n) }

// Any reports whether any of the chunk's versions passes a test.
func (c *Chunk) Any(test func(*Version) bool) bool { return slices.ContainsFunc(c.Versions, test) }

// Evictable reports whether all its versions are evictable.
func (c *Chunk) Evictable() bool {
	return len(c.Versions) > 0 && !c.Any(func(v *Version) bool { return !v.Evictable() })
}

// Live counts the replicas that are online.
func (c *Chunk) Live() (live int) {
	for _, n := range c.Holders {
		if !n.Offline() {
			live++
		}
	}
	return live
}

// LiveHolders returns the holders that are online, in a new slice.
func (c *Chunk) LiveHolders() []*members.Node {
	return slices.DeleteFunc(slices.Clone(c.Holders), (*members.Node).Offline)
}

// Shedder returns an online holder that wants the chunk gone, or nil. An upload is left alone until it ends.
func (c *Chunk) Shedder() *members.Node {
	for _, n := range c.Holders {
		if !n.Offline() && n.Sheds(c.ID) && !c.Any(func(v *Version) bool { return v.Role == Draft }) {
			return n
		}
	}
	return nil
}

// Tally compares the replicas that a chunk has with those that it should have.
type Tally struct {
	// Live replicas are online. Counted replicas need no replacement: they are
	// not on their way off a node, and their node is online or within the grace
	// period. A pinned chunk gets no grace period.
	Live, Counted int
	// Repair brings Counted up to Need. Live replicas beyond Keep are surplus.
	Need, Keep int
}

// Surplus is positive if there are replicas to trim.
func (t Tally) Surplus() int { return t.Live - t.Keep }

// Tally applies, in turn, the versions' policies, the erasure code and the cache's limit.
func (c *Chunk) Tally() Tally {
	t := Tally{Live: c.Live()}
	pinned := c.Any(func(v *Version) bool { return v.Pinned && v.Role == File })
	for _, n := range c.Holders {
		if !n.Sheds(c.ID) && (n.State == members.Online || (n.State == members.Absent && !pinned)) {
			t.Counted++
		}
	}
	for _, v := range c.Versions {
		need, keep := v.bounds()
		t.Need, t.Keep = max(t.Need, need), max(t.Keep, keep)
	}
	if t.Need == 1 && t.Keep == 1 {
		t.Need, t.Keep = c.Group().bounds(c, t.Counted)
	}
	switch {
	case c.Residency == Resident || !c.Evictable():
	case c.Residency == Thinned:
		t.Need, t.Keep = min(t.Need, 1), min(t.Keep, 1)
	case c.Residency == Deferred:
		t.Need = 0
	case c.Residency == Transient:
		t.Need, t.Keep = 0, unbounded
	default:
		t.Need, t.Keep = 0, 0
	}
	return t
}

// Group is the shards of one erasure code word: Data chunks of the file, and then their parity.
type Group struct {
	Shards []*Chunk
	Data   int
}

// Group has no shards for a chunk that is not coded.
func (c *Chunk) Group() Group {
	for _, v := range slices.Backward(c.Versions) {
		if v.Coding != nil {
			number, data := v.GroupAt(c.Offset, v.Coding.Code)
			return Group{slices.Concat(data, v.Coding.Chunks[number*int(v.Coding.Parity):][:v.Coding.Parity]), len(data)}
		}
	}
	return Group{}
}

// Homes gives as many shards as possible a holder of their own. It is a bipartite matching, by augmenting paths.
func Homes(shards []*Chunk) map[*members.Node]*Chunk {
	homes := make(map[*members.Node]*Chunk, len(shards))
	var seen []*members.Node
	var assign func(c *Chunk) bool
	assign = func(c *Chunk) bool {
		for _, state := range []members.State{members.Online, members.Absent} {
			for _, n := range c.Holders {
				if n.State != state || n.Sheds(c.ID) || slices.Contains(seen, n) {
					continue
				}
				seen = append(seen, n)
				if homes[n] == nil || assign(homes[n]) {
					homes[n] = c
					return true
				}
			}
		}
		return false
	}
	for _, c := range shards {
		seen = seen[:0]
		assign(c)
	}
	return homes
}

// bounds refines Need and Keep for a chunk of which one replica would do. A
// shard with no home (see Homes) needs another replica, and none is dropped
// until all have a home that is online.
func (g Group) bounds(c *Chunk, counted int) (need, keep int) {
	reduced := slices.ContainsFunc(g.Shards[:g.Data], func(d *Chunk) bool { return d.Residency > Thinned && d.Evictable() })
	if reduced && c.Parity {
		return 0, 0
	} else if reduced || g.Shards == nil {
		return 1, 1
	}
	hasHome, online := false, 0
	for n, shard := range Homes(g.Shards) {
		hasHome = hasHome || shard == c
		if !n.Offline() {
			online++
		}
	}
	if !hasHome {
		return counted + 1, unbounded
	} else if online < len(g.Shards) {
		return 1, unbounded
	}
	return 1, 1
}

// Margin is 0 if c cannot be rebuilt from the other shards online, 1 if it just can, and one more for each further shard.
func (g Group) Margin(c *Chunk) int {
	others := 0
	for _, shard := range g.Shards {
		if shard != c && shard.Live() > 0 {
			others++
		}
	}
	return max(0, others-max(1, g.Data)+1)
}

// CanRebuild reports whether enough of the other shards of its group are online.
func (c *Chunk) CanRebuild() bool { return c.Group().Margin(c) > 0 }
