package locations

import (
	"cmp"
	"slices"
	"sort"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/members"
)

// Role is what a version is kept for.
type Role uint8

// The roles.
const (
	File    Role = iota // the content of a name
	Spare               // in the trash, or otherwise kept just in case; it gives up its replicas once it is durable
	Partial             // what an interrupted upload left
	Draft               // an upload under way
	Gone                // no longer in the namespace, and kept while it has references
)

// SafeReplicas is how many benefactors must hold a byte before it is acknowledged, unless fewer replicas are asked for.
const SafeReplicas = 2

// Terms are the things about a version that can change.
type Terms struct {
	Role     Role
	Replicas int
	Durable  *core.DurableCopy
	// Scratch versions are not meant to become durable. For Pinned versions, only
	// replicas that are online count.
	Scratch, Pinned bool
	// Retired is a Spare that is kept only so that others can use its durable copy.
	Retired bool
	Origin  *core.Origin
	Imports core.Imports
	Key     core.WrappedKey
	// Loss is what is known to be wrong. If that is the durable copy, Durable is
	// nil and Flawed has it: it does not count as a copy, but its good chunks can
	// be read.
	Loss   core.Loss
	Flawed *core.DurableCopy
}

// AwaitsFlush reports that the version should be in the durable tier, and is not.
func (t Terms) AwaitsFlush() bool {
	if t.Loss.Replicas == core.Damaged || (t.Role == Spare && t.Loss.Lost) {
		return false // it cannot be flushed
	}
	// An import that was flushed once no longer follows its origin, whatever its policy says now.
	belongs := t.Origin == nil || t.Imports == core.Durable || t.Flawed != nil
	return t.Replicas > 0 && t.Durable == nil && !t.Scratch && !t.Retired && belongs && (t.Role == File || t.Role == Spare)
}

// Version is a file's content, with its Terms in a compact form. Only the Index changes those.
type Version struct {
	ID core.VersionID
	// Reads counts how often it has been opened for a client.
	Reads  uint32
	Size   core.Bytes
	Chunks []*Chunk // in file order, except in a draft
	// onlyChunk holds the list of a small file, which spares an allocation.
	onlyChunk [1]*Chunk
	durable   *core.DurableCopy
	// Stripe is where its first replicas were put. It is not remembered over a restart.
	Stripe *members.Stripe
	Origin *Origin // nil unless it is imported
	Coding *Coding // nil unless it has parity
	flaws  *flaws  // nil unless something is wrong
	key    core.WrappedKey
	// Unadmitted and LastUse belong to package cache. Unadmitted counts the bytes at its end that the cache does not keep.
	Unadmitted               core.Bytes
	LastUse                  uint32
	refs                     int32
	Role                     Role
	Replicas                 uint8
	Pinned, scratch, retired bool
}

// Origin is where an imported version comes from.
type Origin struct {
	core.Origin
	Imports core.Imports
	// Fetched is when it last gave a chunk.
	Fetched time.Time
}

// Coding is a version's parity: the chunks of its first group, then of its second,
// and so on. Each has the offset at which its group begins.
type Coding struct {
	core.Code
	Chunks []*Chunk
}

// Terms returns the version's current terms, or zero terms if v is nil.
func (v *Version) Terms() Terms {
	if v == nil {
		return Terms{}
	}
	terms := Terms{Role: v.Role, Replicas: int(v.Replicas), Durable: v.durable, Scratch: v.scratch, Pinned: v.Pinned, Retired: v.retired, Key: v.key, Loss: v.loss(), Flawed: v.flawed()}
	if v.Origin != nil {
		terms.Origin, terms.Imports = &v.Origin.Origin, v.Origin.Imports
	}
	return terms
}

// InUse reports whether a reader or an upload has a reference to the version.
func (v *Version) InUse() bool { return v.refs > 0 }

// backed reports that the version can be had from elsewhere.
func (v *Version) backed() bool { return v.durable != nil || v.HasSoundOrigin() }

// Evictable reports that the cache may take the version's replicas.
func (v *Version) Evictable() bool {
	return v.backed() && !v.Pinned && (v.Role == File || v.Role == Spare || v.Role == Gone)
}

// bounds returns the Need and Keep of a Tally, as far as this version decides them.
func (v *Version) bounds() (need, keep int) {
	replicas := int(v.Replicas)
	if v.Coding != nil {
		replicas = 1
	}
	switch {
	case v.Role == Draft, v.Role == Gone, v.Role == Spare && v.backed() && v.InUse():
		return 0, unbounded
	case v.Role == Partial:
		return min(replicas, SafeReplicas), unbounded
	case v.Role == Spare && v.backed():
		return 0, 0
	}
	return replicas, replicas
}

// AllChunks returns a version's chunks, and then its parity.
func (v *Version) AllChunks() []*Chunk {
	if v.Coding == nil {
		return v.Chunks
	}
	return slices.Concat(v.Chunks, v.Coding.Chunks)
}

// Within returns the chunks that overlap r.
func (v *Version) Within(r ranges.Range) []*Chunk {
	first := sort.Search(len(v.Chunks), func(i int) bool { return v.Chunks[i].End() > r.Start })
	past := sort.Search(len(v.Chunks), func(i int) bool { return v.Chunks[i].Offset >= r.End })
	return v.Chunks[first:max(first, past)]
}

// GroupAt returns the number of the group that has this offset, and its data chunks.
func (v *Version) GroupAt(offset core.Bytes, code core.Code) (int, []*Chunk) {
	k := int(code.Data)
	number := sort.Search(len(v.Chunks), func(i int) bool { return v.Chunks[i].End() > offset }) / k
	return number, v.Chunks[number*k : min(len(v.Chunks), (number+1)*k)]
}

// Describe returns the version with some of its chunks.
func (v *Version) Describe(chunks []*Chunk) core.Version {
	content := core.Version{ID: v.ID, Size: v.Size, Chunks: make([]core.Chunk, len(chunks))}
	for i, c := range chunks {
		content.Chunks[i] = c.Chunk
	}
	return content
}

// Put adds a version that the namespace holds.
func (x *Index) Put(content core.Version, terms Terms) {
	v := &Version{ID: content.ID, Size: content.Size, Role: Gone}
	v.Chunks = slices.Grow(v.onlyChunk[:0], len(content.Chunks))
	x.Versions[v.ID] = v
	for _, described := range content.Chunks {
		c := x.Append(v, described)
		if len(c.Versions) > 1 && v.Stripe == nil {
			v.Stripe = c.Versions[len(c.Versions)-2].Stripe
		}
	}
	x.Amend(v.ID, terms)
}

// AddDraft adds the empty version of an upload, with one reference.
func (x *Index) AddDraft(id core.VersionID, replicas int) *Version {
	x.Versions[id] = &Version{ID: id, Role: Draft, Replicas: uint8(replicas), refs: 1}
	return x.Versions[id]
}

// Append makes a chunk the next of v's. The caller reviews it.
func (x *Index) Append(v *Version, described core.Chunk) *Chunk {
	v.Chunks = append(v.Chunks, x.share(v, described))
	return v.Chunks[len(v.Chunks)-1]
}

func (x *Index) share(v *Version, described core.Chunk) *Chunk {
	c := x.Chunks[described.ID]
	if c == nil {
		c = &Chunk{Chunk: described}
		c.Holders, c.Versions = c.firstHolders[:0], c.firstVersion[:0]
		x.Chunks[c.ID] = c
	}
	c.Versions = append(c.Versions, v)
	if len(c.Versions) > 1 {
		c.firstVersion[0] = nil // the list has moved, and this would keep a version from being collected
	}
	return c
}

// AddParity gives a version its parity, after which one replica of each shard is enough.
func (x *Index) AddParity(id core.VersionID, code core.Code, parity []core.Chunk) {
	v := x.Versions[id]
	if v == nil || v.Coding != nil {
		return
	}
	v.Coding = &Coding{Code: code}
	for _, described := range parity {
		c := x.share(v, described)
		c.Parity, v.Coding.Chunks = true, append(v.Coding.Chunks, c)
	}
	x.reviewVersion(v)
}

// Amend changes a version's terms, and reports whether the index has it.
func (x *Index) Amend(id core.VersionID, terms Terms) bool {
	v := x.Versions[id]
	if v == nil {
		return false
	}
	wasEvictable := v.Evictable() && v.Role == File
	x.count(v, -1)
	v.Role, v.Replicas, v.durable = terms.Role, uint8(terms.Replicas), terms.Durable
	v.scratch, v.Pinned, v.retired, v.key = terms.Scratch, terms.Pinned, terms.Retired, terms.Key
	v.setFlaws(terms)
	if terms.Origin != nil {
		v.Origin = cmp.Or(v.Origin, &Origin{Origin: *terms.Origin})
		v.Origin.Imports = terms.Imports
	}
	x.count(v, 1)
	x.On.TermsChanged(v, wasEvictable)
	x.reviewVersion(v)
	return true
}

// Drop notes that a version has left the namespace.
func (x *Index) Drop(id core.VersionID) {
	was := x.Versions[id].Terms()
	x.Amend(id, Terms{Role: Gone, Durable: was.Durable, Key: was.Key, Loss: was.Loss, Flawed: was.Flawed})
}

// Retain adds a reference to a version. It returns nil if the version is not in the namespace.
func (x *Index) Retain(id core.VersionID) *Version {
	v := x.Versions[id]
	if v == nil || v.Role == Gone || v.Role == Draft {
		return nil
	}
	v.refs++
	if v.Role == Spare {
		x.reviewVersion(v)
	}
	return v
}

// Release removes a reference.
func (x *Index) Release(v *Version) {
	v.refs--
	if !v.InUse() && v.Role != File {
		x.reviewVersion(v)
	}
}

// reviewVersion removes a version that nothing keeps, and reviews its chunks in any case.
func (x *Index) reviewVersion(v *Version) {
	chunks := v.AllChunks()
	if !v.InUse() && (v.Role == Gone || v.Role == Draft) {
		delete(x.Versions, v.ID)
		x.countBundled(v, -1)
		for _, c := range chunks {
			c.Versions = slices.DeleteFunc(c.Versions, func(u *Version) bool { return u == v })
		}
	}
	for _, c := range chunks {
		if len(c.Versions) == 0 {
			x.discard(c)
		}
		x.Review(c)
	}
}

// DurableCopyNeeded reports whether the version's durable copy is still of use
// to a reader, or as the only durable copy of a chunk that it shares.
func (v *Version) DurableCopyNeeded() bool {
	return v.InUse() || slices.ContainsFunc(v.Chunks, func(c *Chunk) bool {
		exposed := c.Any(func(u *Version) bool { return u != v && u.durable == nil && (!u.retired || u.InUse()) })
		return exposed && !c.Any(func(u *Version) bool {
			return u != v && u.durable != nil && (u.Role == File || (u.Role == Spare && u.follows(v)))
		})
	})
}

// follows puts versions that share a chunk in order, so that two are not both dropped
// because of each other's copy. A file only grows while it shares chunks.
func (v *Version) follows(other *Version) bool {
	return cmp.Or(cmp.Compare(v.Size, other.Size), slices.Compare(v.ID[:], other.ID[:])) > 0
}
