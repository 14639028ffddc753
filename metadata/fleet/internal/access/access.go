// Package access serves clients: a Ref tells a reader where the chunks of a version are,
// and a Draft tells an upload where to put them. Their methods take the lock themselves.
package access

import (
	"context"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/security/ticket"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/cache"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/deletion"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/fetch"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/locations"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/loop"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/members"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/repair"
)

// Clients hands out refs and drafts. Its invariants:
//   - A version keeps its chunks for as long as it has a Ref, and a Ref gives tickets only for those.
//   - Reserved is the sum of what the open drafts have reserved and not yet placed.
//   - A released draft has no space set aside on any node.
type Clients struct {
	Loop      *loop.Loop
	Members   *members.Set
	Index     *locations.Index
	Deletions *deletion.Queue
	Cache     *cache.Cache
	Repairs   *repair.Scheduler
	Fetches   *fetch.Fetcher
	Reserved  core.Bytes
}

// Ref keeps a version's chunks for a reader, whatever happens to its name.
type Ref struct {
	fleet   *Clients
	version *locations.Version
}

// Retain returns nil if the version is not in the namespace.
func (f *Clients) Retain(id core.VersionID) *Ref {
	if v := loop.Get(f.Loop, func() *locations.Version { return f.Index.Retain(id) }); v != nil {
		return &Ref{f, v}
	}
	return nil
}

// Release must be called once.
func (r *Ref) Release() {
	f, v := r.fleet, r.version
	f.Loop.Lock()
	defer f.Loop.Unlock()
	f.Index.Release(v)
	if !v.InUse() && f.Fetches.Filling(v) {
		f.Loop.Wake()
	} else if !v.InUse() && v.Role == locations.File {
		f.Cache.DropSuffix(v)
	}
}

// Terms returns the version's terms, as they are now.
func (r *Ref) Terms() locations.Terms { return loop.Get(r.fleet.Loop, r.version.Terms) }

// Size returns the version's size.
func (r *Ref) Size() core.Bytes { return r.version.Size }

// Content returns the version with all its chunks.
func (r *Ref) Content() core.Version {
	return loop.Get(r.fleet.Loop, func() core.Version { return r.version.Describe(r.version.Chunks) })
}

// Parity returns the version's chunks of parity.
func (r *Ref) Parity() []core.Chunk {
	v := r.version
	return loop.Get(r.fleet.Loop, func() []core.Chunk { return v.Describe(v.AllChunks()[len(v.Chunks):]).Chunks })
}

// Holders returns tickets for the online replicas of one of the version's chunks.
func (r *Ref) Holders(id core.ChunkID) []core.Holder {
	return loop.Get(r.fleet.Loop, func() []core.Holder {
		c := r.fleet.Index.Chunks[id]
		return members.Holders(c.LiveHolders(), ticket.Read, c.Chunk)
	})
}

// Verify has a benefactor read its replica of one of the version's chunks. It
// reports whether that was damaged or missing, and is now being repaired.
func (r *Ref) Verify(ctx context.Context, id core.ChunkID, on core.NodeID) (bad bool) {
	f := r.fleet
	return repair.IsBad(loop.Get(f.Loop, func() error { return f.Repairs.Verify(ctx, f.Index.Chunks[id], f.Members.Nodes[on]) }))
}

// Reject deletes a replica that passes its checksums and yet has other bytes.
// Unlike a damaged one it cannot be kept for its good blocks, since no reader could tell which they are.
func (r *Ref) Reject(id core.ChunkID, on core.NodeID) {
	f := r.fleet
	f.Loop.Lock()
	defer f.Loop.Unlock()
	if c, n := f.Index.Chunks[id], f.Members.Nodes[on]; c.IsOn(n) {
		f.Loop.Log.Error().Str("node", n.Name).Stringer("chunk", id).Msg("a replica was altered, and its checksums made to fit; replacing it. Consider `gleaner node revoke`")
		f.Index.MarkBad(c, n, false)
		f.Deletions.Add(n, id)
	}
}

// ProveWhole reports whether every chunk can be had. Replicas that nothing backs
// up are read first, since an inventory also lists those that are damaged.
func (r *Ref) ProveWhole(ctx context.Context) bool {
	f := r.fleet
	f.Loop.Lock()
	defer f.Loop.Unlock()
	if slices.ContainsFunc(r.version.Chunks, f.Index.OutOfReach) {
		return false
	}
	for _, c := range r.version.AllChunks() {
		good := f.Index.Backed(c)
		for _, n := range c.LiveHolders() {
			good = good || f.Repairs.Verify(ctx, c, n) == nil
		}
		if !good && !c.Parity && !f.Index.Recoverable(c) {
			return false
		}
	}
	return !slices.ContainsFunc(r.version.Chunks, f.Index.OutOfReach)
}

// Want starts fetching the missing chunks of a range from their origin, ahead
// of the reader.
func (r *Ref) Want(part ranges.Range) {
	r.fleet.Loop.Do(func() { r.fleet.Fetches.Prefetch(r.version, ranges.Of(part.Start, part.End), false) })
}

// Warm fetches as much of an imported version as may be kept, and returns how much is on benefactors.
func (r *Ref) Warm(ctx context.Context) (core.Bytes, error) {
	f := r.fleet
	if err := f.Members.AwaitReady(ctx); err != nil {
		return 0, err
	}
	f.Loop.Lock()
	defer f.Loop.Unlock()
	if err := f.Fetches.Warm(ctx, r.version); err != nil {
		return 0, err
	}
	return min(f.Cache.Kept(r.version), f.Index.Exposure(r.version.ID).Online), nil
}
