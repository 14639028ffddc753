package fleet

import (
	"context"
	"slices"
	"sort"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/security/ticket"
)

// coding is a version's parity: that of its first group, then of its second, and so on.
// A parity chunk has the offset at which its group begins.
type coding struct {
	core.Code
	parity []*chunk
}

// group is the shards that can stand in for each other: data, and then parity.
type group struct {
	shards []*chunk
	data   int
}

// AddParity gives a version its parity, after which one replica of each shard is enough.
func (f *Fleet) AddParity(id core.VersionID, code core.Code, parity []core.Chunk) {
	f.mu.Lock()
	defer f.mu.Unlock()
	v := f.versions[id]
	if v == nil || v.coding != nil {
		return
	}
	v.coding = &coding{Code: code}
	for _, described := range parity {
		c := f.share(v, described)
		c.parity, v.coding.parity = true, append(v.coding.parity, c)
	}
	f.reviewVersion(v)
}

// Coded reports whether a version has its parity.
func (f *Fleet) Coded(id core.VersionID) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.versions[id] != nil && f.versions[id].coding != nil
}

// all returns a version's chunks with its parity.
func (v *version) all() []*chunk {
	if v.coding == nil {
		return v.chunks
	}
	return slices.Concat(v.chunks, v.coding.parity)
}

// run returns the number of the group that has this offset, and its data chunks.
func (v *version) run(offset core.Bytes, code core.Code) (int, []*chunk) {
	k := int(code.Data)
	number := sort.Search(len(v.chunks), func(i int) bool { return v.chunks[i].End() > offset }) / k
	return number, v.chunks[number*k : min(len(v.chunks), (number+1)*k)]
}

// group has no shards for a chunk that is not coded.
func (c *chunk) group() group {
	for _, v := range slices.Backward(c.users) {
		if v.coding != nil {
			number, data := v.run(c.Offset, v.coding.Code)
			return group{slices.Concat(data, v.coding.parity[number*int(v.coding.Parity):][:v.coding.Parity]), len(data)}
		}
	}
	return group{}
}

// homes gives as many shards as can be a holder of their own, by augmenting paths.
func homes(shards []*chunk) map[*node]*chunk {
	taken := make(map[*node]*chunk, len(shards))
	var seen []*node
	var settle func(c *chunk) bool
	settle = func(c *chunk) bool {
		for _, attendance := range []attendance{online, absent} {
			for _, n := range c.holders {
				if n.attendance == attendance && !n.sheds(c) && !slices.Contains(seen, n) {
					if seen = append(seen, n); taken[n] == nil || settle(taken[n]) {
						taken[n] = c
						return true
					}
				}
			}
		}
		return false
	}
	for _, c := range shards {
		seen = seen[:0]
		settle(c)
	}
	return taken
}

// bounds refines those of a shard of which one replica would do. A shard with
// no benefactor to itself needs another replica, and none is dropped until all have one.
func (g group) bounds(c *chunk) (need, keep int) {
	if slices.ContainsFunc(g.shards[:g.data], func(d *chunk) bool { return d.stay > thin && d.evictable() }) {
		if c.parity {
			return 0, 0
		}
		return 1, 1
	}
	housed, whole := false, 0
	for n, shard := range homes(g.shards) {
		if housed = housed || shard == c; n.attendance == online {
			whole++
		}
	}
	if _, present := c.count(); !housed {
		return present + 1, unbounded
	} else if whole < len(g.shards) {
		return 1, unbounded
	}
	return 1, 1
}

// spare returns how many more of the other shards are online than a rebuild of c takes, plus one.
func (g group) spare(c *chunk) int {
	others := 0
	for _, shard := range g.shards {
		if live, _ := shard.count(); live > 0 && shard != c {
			others++
		}
	}
	if g.shards == nil {
		return 0
	}
	return max(0, others-g.data+1)
}

// surplus returns a holder that is not the shard's own, or nil while the group is being changed.
func (g group) surplus(c *chunk) *node {
	if slices.ContainsFunc(g.shards, func(shard *chunk) bool { return shard.busy }) {
		return nil
	}
	taken, live := homes(g.shards), c.liveHolders()
	return live[max(0, slices.IndexFunc(live, func(n *node) bool { return taken[n] != c }))]
}

// startRebuild has the target make a shard from those that are quickest to read.
func (f *Fleet) startRebuild(ctx context.Context, c *chunk, lanes []*lane, target *node) {
	g := c.group()
	order := core.Rebuild{Code: core.Code{Data: uint8(g.data), Parity: uint8(len(g.shards) - g.data)}, Lost: slices.Index(g.shards, c)}
	var sources []*node
	shardOn := map[*node][]int{}
	for i, shard := range g.shards {
		order.Shards = append(order.Shards, core.Piece{Chunk: shard.Chunk, Offset: shard.Offset, Length: shard.Length})
		if holders := shard.liveHolders(); len(holders) > 0 && shard != c {
			f.rank(holders)
			sources, shardOn[holders[0]] = append(sources, holders[0]), append(shardOn[holders[0]], i)
		}
	}
	f.rank(sources)
	sources = sources[:g.data]
	read := make([]*chunk, len(sources))
	for j, n := range sources {
		i := shardOn[n][0]
		read[j], shardOn[n] = g.shards[i], shardOn[n][1:]
		order.Shards[i].Holders = []core.Holder{n.holder(ticket.Read, g.shards[i].Chunk)}
		n.Transfers++
	}
	agent, awaited := target.presence.agent, f.waits[c] != nil
	f.startJob(c, lanes, func() func() error {
		err := agent.Rebuild(ctx, order, awaited)
		for j := 0; err != nil && j < len(sources); j++ {
			f.check(ctx, read[j], sources[j:j+1])
		}
		return func() error {
			for _, n := range sources {
				n.Transfers--
			}
			return f.endRepair(c, target, err)
		}
	})
}

// parityOf is where a draft of parity must not put it.
type parityOf struct {
	version *version
	code    core.Code
}

// ForParity makes the draft's chunks parity of a version, to be placed in order.
func (d *Draft) ForParity(of *Ref, code core.Code) { d.parityOf = &parityOf{of.version, code} }

// taken returns the nodes that have a shard of c's group to themselves.
func (d *Draft) taken(c *chunk) map[*node]*chunk {
	if d.parityOf == nil {
		return nil
	}
	_, data := d.parityOf.version.run(c.Offset, d.parityOf.code)
	shards := slices.Clone(data)
	for _, earlier := range slices.Backward(d.version.chunks) {
		if earlier.Offset != c.Offset {
			break
		}
		shards = append(shards, earlier)
	}
	return homes(shards)
}
