package fleet

import (
	"context"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/locations"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/loop"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/members"
)

// Put adds a version that the namespace holds.
func (f *Fleet) Put(v core.Version, terms VersionTerms) { f.loop.Do(func() { f.index.Put(v, terms) }) }

// Amend changes a version's terms, and reports whether the fleet has it.
func (f *Fleet) Amend(id core.VersionID, terms VersionTerms) bool {
	return loop.Get(f.loop, func() bool { return f.index.Amend(id, terms) })
}

// AddParity gives a version its parity, after which one replica of each shard is enough.
func (f *Fleet) AddParity(id core.VersionID, code core.Code, parity []core.Chunk) {
	f.loop.Do(func() { f.index.AddParity(id, code, parity) })
}

// Drop notes that a version has left the namespace. Readers may finish.
func (f *Fleet) Drop(id core.VersionID) { f.loop.Do(func() { f.index.Drop(id) }) }

// Retain keeps a version for a reader. It returns nil if the version is not in the namespace.
func (f *Fleet) Retain(id core.VersionID) *Ref { return f.clients.Retain(id) }

// BeginDraft begins an upload. It fails at once if the announced size cannot fit.
func (f *Fleet) BeginDraft(ctx context.Context, p DraftPlan) (*OpenDraft, error) {
	return f.clients.Draft(ctx, p)
}

// inspect returns what a query says of a version, or zero if the fleet does not have it.
func inspect[T any](f *Fleet, id core.VersionID, query func(*locations.Version) T) (result T) {
	f.loop.Lock()
	defer f.loop.Unlock()
	if v := f.index.Versions[id]; v != nil {
		result = query(v)
	}
	return result
}

// Has reports whether a version is in the namespace or still being read.
func (f *Fleet) Has(id core.VersionID) bool {
	return inspect(f, id, func(*locations.Version) bool { return true })
}

// Terms returns zero terms for a version that the fleet does not have.
func (f *Fleet) Terms(id core.VersionID) VersionTerms {
	return inspect(f, id, (*locations.Version).Terms)
}

// Coded reports whether a version has its parity.
func (f *Fleet) Coded(id core.VersionID) bool {
	return inspect(f, id, func(v *locations.Version) bool { return v.Coding != nil })
}

// Content returns a version with its chunks, without keeping it. It is zero if the fleet does not have it.
func (f *Fleet) Content(id core.VersionID) core.Version {
	return inspect(f, id, func(v *locations.Version) core.Version { return v.Describe(v.Chunks) })
}

// DurableCopyNeeded reports whether a reader, or a version that shares its chunks, still relies on a version's durable copy.
func (f *Fleet) DurableCopyNeeded(id core.VersionID) bool {
	return inspect(f, id, (*locations.Version).DurableCopyNeeded)
}

// HasBundle reports whether any version is in this bundle.
func (f *Fleet) HasBundle(object string) bool {
	return loop.Get(f.loop, func() bool { return f.index.HasBundle(object) })
}

// Exposure describes a version by its worst chunk.
func (f *Fleet) Exposure(id core.VersionID) Exposure {
	return loop.Get(f.loop, func() Exposure { return f.index.Exposure(id) })
}

// LossesChanged fires when TakeLossChanges may have something to tell.
func (f *Fleet) LossesChanged() <-chan struct{} { return f.index.LossesChanged }

// TakeLossChanges returns true for each version that has become lost, and false
// for each that was lost and has every chunk within reach again.
func (f *Fleet) TakeLossChanges() map[core.VersionID]bool {
	return loop.Get(f.loop, f.index.TakeLossChanges)
}

// Replicas is where one chunk is, online or not.
type Replicas struct {
	Chunk   core.Chunk
	Holders []core.NodeID
}

// Map returns how many chunks a version has, and where some are, from number first on.
func (f *Fleet) Map(id core.VersionID, first, most int) (count int, page []Replicas) {
	count = inspect(f, id, func(v *locations.Version) int {
		rest := v.Chunks[min(first, len(v.Chunks)):]
		for _, c := range rest[:min(most, len(rest))] {
			page = append(page, Replicas{c.Chunk, members.IDs(c.Holders)})
		}
		return len(v.Chunks)
	})
	return count, page
}
