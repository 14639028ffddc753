// Package locations is the index of versions, their chunks and the benefactors that hold
// them. It says how many replicas a chunk has and needs, and starts no work to change that.
package locations

import (
	"cmp"
	"maps"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/strategy/placement"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/deletion"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/members"
)

// Events tell the other parts of changes.
type Events struct {
	// Reviewed follows every change that bears on a chunk.
	Reviewed func(*Chunk, Tally)
	// Discarded hears of a chunk that no version has any more.
	Discarded func(*Chunk)
	// TermsChanged is also told whether the version was an evictable file before.
	TermsChanged func(v *Version, wasEvictable bool)
}

// Index records where every replica is. Its invariants:
//   - A chunk is indexed exactly while some version has it, and lists those versions.
//   - A chunk lists a node among its Holders exactly if HeldBy that node has the chunk.
//   - A damaged replica is not among the Holders.
//   - Counts equal a recount of the versions and chunks.
type Index struct {
	On Events
	// HasTier and HasOrigins tell whether durable copies and origins can be read at all.
	HasTier, HasOrigins bool
	// These are for other packages to read.
	Versions map[core.VersionID]*Version
	Chunks   map[core.ChunkID]*Chunk
	Counts   Counts
	Usage    Usage
	// LossesChanged receives when TakeLossChanges may have something to tell.
	LossesChanged chan struct{}

	members   *members.Set
	deletions *deletion.Queue
	held      map[*members.Node]map[*Chunk]struct{}
	// unlisted holds, for each node whose first inventory is under way, the replicas that it has not named yet.
	unlisted map[*members.Node]map[*Chunk]struct{}
	// damaged holds replicas that failed a check. They stay until the chunk is
	// whole again, since their other blocks may be the last good ones.
	damaged map[*Chunk][]*members.Node
	// bundles counts the versions in each durable object that has several.
	bundles map[string]int
	// lossSuspects holds the versions that may have become lost, or whole again.
	lossSuspects map[core.VersionID]struct{}
}

// New returns an empty index.
func New(m *members.Set, deletions *deletion.Queue) *Index {
	return &Index{
		members: m, deletions: deletions, Versions: map[core.VersionID]*Version{}, Chunks: map[core.ChunkID]*Chunk{},
		held: map[*members.Node]map[*Chunk]struct{}{}, unlisted: map[*members.Node]map[*Chunk]struct{}{},
		damaged: map[*Chunk][]*members.Node{}, bundles: map[string]int{},
		lossSuspects: map[core.VersionID]struct{}{}, LossesChanged: make(chan struct{}, 1),
	}
}

// HeldBy returns the chunks that a node holds, for reading only.
func (x *Index) HeldBy(n *members.Node) map[*Chunk]struct{} { return x.held[n] }

// AddReplica records a good replica.
func (x *Index) AddReplica(c *Chunk, n *members.Node) {
	delete(x.unlisted[n], c)
	if x.Chunks[c.ID] != c { // it was discarded while the replica was on its way
		x.deletions.Add(n, c.ID)
		return
	}
	if x.IsDamaged(c, n) { // the good replica has replaced the bad one
		x.damaged[c] = slices.DeleteFunc(x.damaged[c], func(d *members.Node) bool { return d == n })
		if len(x.damaged[c]) == 0 {
			delete(x.damaged, c)
		}
	}
	if c.IsOn(n) {
		return
	}
	if x.held[n] == nil {
		x.held[n] = map[*Chunk]struct{}{}
	}
	x.held[n][c] = struct{}{}
	c.Holders = append(c.Holders, n)
	if n.Known { // or else all that it holds is reviewed when it comes online
		x.Review(c)
	}
}

func (x *Index) removeReplica(c *Chunk, n *members.Node) {
	delete(x.unlisted[n], c)
	delete(x.held[n], c)
	n.SetShedding(c.ID, 0)
	c.Holders = slices.DeleteFunc(c.Holders, func(h *members.Node) bool { return h == n })
	x.Review(c)
}

// DeleteReplica stops counting a replica, and has it deleted.
func (x *Index) DeleteReplica(c *Chunk, n *members.Node) {
	x.removeReplica(c, n)
	x.deletions.Add(n, c.ID)
}

// Uncount stops counting a replica that has been queued for deletion. An
// inventory may have named one whose write then failed.
func (x *Index) Uncount(n *members.Node, id core.ChunkID) {
	if c := x.Chunks[id]; c != nil && c.IsOn(n) {
		x.removeReplica(c, n)
	}
}

// Forget drops the record of all that a node holds.
func (x *Index) Forget(n *members.Node) {
	for c := range x.held[n] {
		x.removeReplica(c, n)
	}
	delete(x.held, n)
}

// BeginInventory is called when a node connects. It notes the replicas that the
// node's inventory should name.
func (x *Index) BeginInventory(n *members.Node) { x.unlisted[n] = maps.Clone(x.held[n]) }

// InInventory reports whether a node's first inventory is under way.
func (x *Index) InInventory(n *members.Node) bool {
	_, underWay := x.unlisted[n]
	return underWay
}

// EndInventory removes the replicas that a whole inventory did not name, and
// counts them. An inventory that broke off proves nothing.
func (x *Index) EndInventory(n *members.Node, whole bool) (lost int) {
	unlisted := x.unlisted[n]
	delete(x.unlisted, n)
	if !whole {
		return 0
	}
	for c := range unlisted {
		x.removeReplica(c, n)
	}
	return len(unlisted)
}

// MarkBad stops counting a replica that is damaged or missing. With keep set, it stays on its disk for its good blocks.
func (x *Index) MarkBad(c *Chunk, n *members.Node, keep bool) {
	x.Counts.DamagedReplicas++
	if keep {
		x.damaged[c] = append(x.damaged[c], n)
	}
	x.removeReplica(c, n)
}

// IsDamaged reports whether a node has a damaged replica of c.
func (x *Index) IsDamaged(c *Chunk, n *members.Node) bool { return slices.Contains(x.damaged[c], n) }

// LiveDamaged returns the online nodes that have a damaged replica of c.
func (x *Index) LiveDamaged(c *Chunk) []*members.Node {
	return slices.DeleteFunc(slices.Clone(x.damaged[c]), (*members.Node).Offline)
}

// deleteDamaged has a chunk's damaged replicas deleted. It does nothing during
// a copy, which may be replacing one of them.
func (x *Index) deleteDamaged(c *Chunk) {
	if c.Busy && len(c.Versions) > 0 {
		return
	}
	for _, n := range x.damaged[c] {
		x.deletions.Add(n, c.ID)
	}
	delete(x.damaged, c)
}

// discard deletes a chunk that no version has. Its replicas on offline nodes turn up as orphans later.
func (x *Index) discard(c *Chunk) {
	delete(x.Chunks, c.ID)
	x.SetResidency(c, Resident)
	x.On.Discarded(c)
	x.deleteDamaged(c)
	for _, n := range slices.Clone(c.Holders) {
		x.DeleteReplica(c, n)
	}
}

// SetResidency changes a chunk's residency. The caller must then call Review.
func (x *Index) SetResidency(c *Chunk, r Residency) {
	if c.Residency != Resident {
		x.Counts.ChunksReduced--
	}
	if r != Resident {
		x.Counts.ChunksReduced++
	}
	c.Residency = r
}

// Review must follow every change that bears on a chunk. It updates the counts
// and raises the Reviewed event, for the other shards of its group too.
func (x *Index) Review(c *Chunk) {
	shards := c.Group().Shards
	for _, shard := range shards {
		x.reviewOne(shard)
	}
	if !slices.Contains(shards, c) {
		x.reviewOne(c)
	}
}

// ReviewAll reviews every chunk.
func (x *Index) ReviewAll() {
	for _, c := range x.Chunks {
		x.Review(c)
	}
}

// ReviewNode reviews the chunks that a node holds.
func (x *Index) ReviewNode(n *members.Node) {
	for c := range x.held[n] {
		x.Review(c)
	}
}

// ReviewPinned reviews the chunks of pinned versions.
func (x *Index) ReviewPinned() {
	for _, v := range x.Versions {
		if v.Pinned {
			x.reviewVersion(v)
		}
	}
}

func (x *Index) reviewOne(c *Chunk) {
	t := c.Tally()
	// Only chunks of files are counted as short: nobody misses those of the trash.
	x.Counts.addChunk(c, -1)
	c.short = t.Live < t.Need && c.Any(func(v *Version) bool { return v.Role == File })
	c.unavailable = c.short && t.Live == 0 && !c.Parity && !c.CanRebuild()
	x.Counts.addChunk(c, 1)
	x.checkLoss(c)
	if t.Live >= max(t.Need, 1) {
		x.deleteDamaged(c)
	}
	x.On.Reviewed(c, t)
}

// Request describes a further replica of c, beside those on holders, for package placement.
func (x *Index) Request(c *Chunk, holders []*members.Node, unfit func(*members.Node) bool) placement.Request {
	return placement.Request{Size: c.Footprint(), Holders: members.Places(holders), Unfit: func(p *placement.Node) bool {
		n := x.members.At(p)
		forgotten := n == nil || &n.Node != p // a stripe may still list it
		return forgotten || n.Offline() || n.Report.Leaving || x.deletions.Queued(n)[c.ID] || unfit(n)
	}}
}

// Counts are kept up as things change, so reading them costs nothing.
type Counts struct {
	Files, FilesNotDurable int
	Bytes, BytesNotDurable core.Bytes
	// Versions and Kept include the trash and interrupted uploads.
	Versions int
	Kept     core.Bytes
	// Backlog is all that waits for the durable tier, the trash included.
	Backlog core.Bytes
	// ChunksUnderReplicated includes ChunksUnavailable, which have no replica online.
	ChunksUnderReplicated, ChunksUnavailable int
	// ChunksReduced counts those that have fewer replicas, or none, because the store is a cache.
	ChunksReduced int
	// These count since the start. The fleet adds the bytes, which other parts count.
	RepairBytes, OriginBytes, EvictedBytes core.Bytes
	DamagedReplicas                        int
}

// Usage is the space that versions would take with all their replicas.
type Usage struct {
	// Unflushed becomes evictable once it is durable. Fixed never does.
	Evictable, Unflushed, Fixed core.Bytes
	// Imports counts the versions that have an origin.
	Imports int
}

func (c *Counts) addChunk(chunk *Chunk, n int) {
	if chunk.short {
		c.ChunksUnderReplicated += n
	}
	if chunk.unavailable {
		c.ChunksUnavailable += n
	}
}

// count adds a version to every total, or with n = -1 takes it out.
func (x *Index) count(v *Version, n int) {
	x.countBundled(v, n)
	if v.Role == Gone || v.Role == Draft {
		return
	}
	c, size, awaitsFlush := &x.Counts, core.Bytes(n)*v.Size, v.Terms().AwaitsFlush()
	c.Versions, c.Kept = c.Versions+n, c.Kept+size
	if awaitsFlush {
		c.Backlog += size
	}
	if v.Role == File {
		c.Files, c.Bytes = c.Files+n, c.Bytes+size
	}
	if v.Role == File && awaitsFlush {
		c.FilesNotDurable, c.BytesNotDurable = c.FilesNotDurable+n, c.BytesNotDurable+size
	}
	if v.Origin != nil {
		x.Usage.Imports += n
	}
	total := &x.Usage.Fixed
	if v.Evictable() {
		total = &x.Usage.Evictable
	} else if awaitsFlush && !v.Pinned {
		total = &x.Usage.Unflushed
	}
	for _, chunk := range v.Chunks { // holes take no space
		*total += core.Bytes(n) * chunk.Length * core.Bytes(v.Replicas)
	}
}

func (x *Index) countBundled(v *Version, n int) {
	if at := cmp.Or(v.durable, v.flawed()); at != nil && at.Offset > 0 {
		x.bundles[at.Object] += n
		if x.bundles[at.Object] == 0 {
			delete(x.bundles, at.Object)
		}
	}
}

// HasBundle reports whether any version is in this bundle.
func (x *Index) HasBundle(object string) bool { return x.bundles[object] > 0 }
