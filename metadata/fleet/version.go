package fleet

import (
	"cmp"
	"math"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// Role is what a version is kept for.
type Role uint8

// The roles.
const (
	// File is the content of a name.
	File Role = iota
	// Spare is in the trash, or otherwise kept just in case. Once it is
	// durable it gives up its replicas.
	Spare
	// Partial is what an interrupted upload left.
	Partial
	// draft is an upload under way.
	draft
	// gone has left the namespace, and lasts while it is pinned.
	gone
)

// SafeReplicas is how many benefactors must hold a byte before it is
// acknowledged, unless fewer replicas are asked for.
const SafeReplicas = 2

// Terms are the things about a version that can change.
type Terms struct {
	Role     Role
	Replicas int
	Durable  *core.DurableCopy
	// Scratch is not meant to become durable. Pinned counts only replicas that are online.
	Scratch, Pinned bool
	// Retired is a Spare that is kept only so that others can use its durable copy.
	Retired bool
	Origin  *core.Origin
	Imports core.Imports
	Key     core.WrappedKey
	// Loss is what is known to be wrong. If that is the durable copy, Durable is
	// nil and Flawed has it: it counts for nothing, but its good chunks can be had.
	Loss   core.Loss
	Flawed *core.DurableCopy
}

// AwaitsFlush reports that the version should be in the durable tier, and is not.
func (t Terms) AwaitsFlush() bool {
	if t.Loss.Replicas == core.Damaged || (t.Role == Spare && t.Loss.Lost) {
		return false // it cannot be
	}
	// An import that was flushed once no longer follows its origin, whatever its policy says now.
	belongs := t.Origin == nil || t.Imports == core.Durable || t.Flawed != nil
	return t.Replicas > 0 && t.Durable == nil && !t.Scratch && !t.Retired && belongs && (t.Role == File || t.Role == Spare)
}

type version struct {
	id      core.VersionID
	reads   uint32
	size    core.Bytes
	chunks  []*chunk // in file order, except in a draft
	durable *core.DurableCopy
	// onlyChunk is where the list of a small file lies.
	onlyChunk [1]*chunk
	// stripe is where the upload put the first replicas, while it is remembered.
	stripe *stripe
	origin *source
	coding *coding
	// flaws is nil unless something is wrong.
	flaws *flaws
	key   core.WrappedKey
	// beyond counts the bytes at its end that the cache has not admitted.
	beyond          core.Bytes
	lastUse         uint32
	pins            int32
	role            Role
	replicas        uint8
	scratch, pinned bool
	retired         bool
}

// unbounded is a count of replicas that is never surplus.
const unbounded = math.MaxInt

func (v *version) bounds() (need, keep int) {
	replicas := int(v.replicas)
	if v.coding != nil {
		replicas = 1
	}
	switch {
	case v.role == draft || v.role == gone:
		return 0, unbounded
	case v.role == Partial:
		return min(replicas, SafeReplicas), unbounded
	case v.role == Spare && v.backed() && v.pins > 0:
		return 0, unbounded
	case v.role == Spare && v.backed():
		return 0, 0
	}
	return replicas, replicas
}

// Put adds a version that the namespace holds.
func (f *Fleet) Put(content core.Version, terms Terms) {
	f.mu.Lock()
	defer f.mu.Unlock()
	v := &version{id: content.ID, size: content.Size, role: gone}
	v.chunks = slices.Grow(v.onlyChunk[:0], len(content.Chunks))
	f.versions[v.id] = v
	for _, described := range content.Chunks {
		c := f.include(v, described)
		if len(c.users) > 1 && v.stripe == nil {
			v.stripe = c.users[len(c.users)-2].stripe
		}
	}
	f.setTerms(v, terms)
}

// include makes a chunk the next of v's. The caller reviews it.
func (f *Fleet) include(v *version, described core.Chunk) *chunk {
	v.chunks = append(v.chunks, f.share(v, described))
	return v.chunks[len(v.chunks)-1]
}

func (f *Fleet) share(v *version, described core.Chunk) *chunk {
	c := f.chunks[described.ID]
	if c == nil {
		c = &chunk{Chunk: described}
		c.holders, c.users = c.firstHolders[:0], c.firstUser[:0]
		f.chunks[c.ID] = c
	}
	if c.users = append(c.users, v); len(c.users) > 1 {
		c.firstUser[0] = nil // the list has moved, and this would keep a version alive
	}
	return c
}

// Amend changes a version's terms, and reports whether the fleet has it.
func (f *Fleet) Amend(id core.VersionID, terms Terms) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	v := f.versions[id]
	if v != nil {
		f.setTerms(v, terms)
	}
	return v != nil
}

func (f *Fleet) setTerms(v *version, terms Terms) {
	wasEvictable := v.evictable() && v.role == File
	f.counts.addVersion(v, -1)
	f.cache.addVersion(v, -1)
	f.countBundled(v, -1)
	v.role, v.replicas, v.durable = terms.Role, uint8(terms.Replicas), terms.Durable
	v.scratch, v.pinned, v.retired, v.key = terms.Scratch, terms.Pinned, terms.Retired, terms.Key
	v.setFlaws(terms)
	if terms.Origin != nil {
		v.origin = cmp.Or(v.origin, &source{Origin: *terms.Origin})
		v.origin.imports = terms.Imports
	}
	f.countBundled(v, 1)
	f.counts.addVersion(v, 1)
	f.cache.addVersion(v, 1)
	f.noteTerms(v, wasEvictable)
	f.reviewVersion(v)
}

// Drop notes that a version has left the namespace. Readers may finish.
func (f *Fleet) Drop(id core.VersionID) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if v := f.versions[id]; v != nil {
		f.setTerms(v, Terms{Role: gone, Durable: v.durable, Key: v.key, Loss: v.loss(), Flawed: v.flawed()})
	}
}

// reviewVersion lets go of a version that nothing keeps, or else reviews its chunks.
func (f *Fleet) reviewVersion(v *version) {
	ended := v.pins == 0 && (v.role == gone || v.role == draft)
	if ended {
		delete(f.versions, v.id)
		f.countBundled(v, -1)
	}
	chunks := v.all()
	for i := 0; ended && i < len(chunks); i++ {
		chunks[i].users = slices.DeleteFunc(chunks[i].users, func(u *version) bool { return u == v })
	}
	for _, c := range chunks {
		if len(c.users) == 0 {
			f.discard(c)
		}
		f.review(c)
	}
}

func (f *Fleet) countBundled(v *version, n int) {
	if at := cmp.Or(v.durable, v.flawed()); at != nil && at.Offset > 0 {
		if f.bundles[at.Object] += n; f.bundles[at.Object] == 0 {
			delete(f.bundles, at.Object)
		}
	}
}

// HasBundle reports whether any version is in this bundle.
func (f *Fleet) HasBundle(object string) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.bundles[object] > 0
}

// Terms returns zero terms for a version that the fleet does not have.
func (f *Fleet) Terms(id core.VersionID) Terms {
	f.mu.Lock()
	defer f.mu.Unlock()
	v := f.versions[id]
	if v == nil {
		return Terms{}
	}
	return v.terms()
}

func (v *version) terms() Terms {
	terms := Terms{Role: v.role, Replicas: int(v.replicas), Durable: v.durable, Scratch: v.scratch, Pinned: v.pinned, Retired: v.retired, Key: v.key, Loss: v.loss(), Flawed: v.flawed()}
	if v.origin != nil {
		terms.Origin, terms.Imports = &v.origin.Origin, v.origin.imports
	}
	return terms
}

// Has reports whether a version is in the namespace or still being read.
func (f *Fleet) Has(id core.VersionID) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.versions[id] != nil
}

// DurableCopyNeeded reports whether a version's durable copy is still of use to anything
// else: to a reader, or as the only durable copy of a chunk that it shares.
func (f *Fleet) DurableCopyNeeded(id core.VersionID) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	v := f.versions[id]
	if v == nil || v.pins > 0 {
		return v != nil
	}
	return slices.ContainsFunc(v.chunks, func(c *chunk) bool {
		exposed, covered := false, false
		for _, u := range c.users {
			exposed = exposed || (u != v && u.durable == nil && (!u.retired || u.pins > 0))
			covered = covered || (u != v && u.durable != nil && (u.role == File || (u.role == Spare && u.follows(v))))
		}
		return exposed && !covered
	})
}

// follows puts versions that share a chunk in order, so that of two neither is
// dropped for the sake of the other. A file only grows while it shares chunks.
func (v *version) follows(other *version) bool {
	return cmp.Or(cmp.Compare(v.size, other.size), slices.Compare(v.id[:], other.id[:])) > 0
}

// written is the size without the holes.
func (v *version) written() (bytes core.Bytes) {
	for _, c := range v.chunks {
		bytes += c.Length
	}
	return bytes
}
