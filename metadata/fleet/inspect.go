package fleet

import (
	"context"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/ticket"
)

// Exposure describes a version by its worst chunk.
type Exposure struct {
	// Copies counts replicas online, and the durable copy if there is one.
	Copies int
	// Awaitable tells that no chunk is lost: one with no copy may yet be had.
	Awaitable bool
	// Online counts the bytes that have a replica online.
	Online core.Bytes
}

// Exposure of an empty version, or of one that is gone, is as good as can be.
func (f *Fleet) Exposure(id core.VersionID) Exposure {
	f.mu.Lock()
	defer f.mu.Unlock()
	e := Exposure{Copies: core.MaxReplicas + 1, Awaitable: true}
	v := f.versions[id]
	if v == nil {
		return e
	}
	e.Online = v.size
	for _, c := range v.chunks {
		copies := int(f.urgency(c).Copies)
		if c.stay == resident || !c.evictable() { // or it is meant to be elsewhere
			e.Copies = min(e.Copies, copies)
		}
		e.Awaitable = e.Awaitable && !f.isLost(c)
		if live, _ := c.count(); live == 0 {
			e.Online -= c.Length
		}
	}
	return e
}

// Content returns a version with its chunks, without keeping it. It is zero if the fleet has none such.
func (f *Fleet) Content(id core.VersionID) core.Version {
	f.mu.Lock()
	defer f.mu.Unlock()
	if v := f.versions[id]; v != nil {
		return v.content(v.chunks)
	}
	return core.Version{}
}

// Parity returns the version's chunks of parity.
func (p *Ref) Parity() []core.Chunk {
	p.fleet.mu.Lock()
	defer p.fleet.mu.Unlock()
	return p.version.content(p.version.all()[len(p.version.chunks):]).Chunks
}

// Holders returns tickets for the online replicas of one of the version's chunks.
func (p *Ref) Holders(id core.ChunkID) []core.Holder {
	p.fleet.mu.Lock()
	defer p.fleet.mu.Unlock()
	c := p.fleet.chunks[id]
	return tickets(c.liveHolders(), ticket.Read, c)
}

// Verify has a benefactor read its replica of one of the version's chunks. It
// reports whether that was damaged or missing, and is now being repaired.
func (p *Ref) Verify(ctx context.Context, id core.ChunkID, on core.NodeID) (bad bool) {
	f := p.fleet
	f.mu.Lock()
	defer f.mu.Unlock()
	verdict := f.verifyUnlocked(ctx, f.chunks[id], f.nodes[on])
	return fault.Is(verdict, fault.Corrupt) || fault.Is(verdict, fault.NotFound)
}

// verifyUnlocked lets go of the lock while n reads its replica, and acts on the verdict.
func (f *Fleet) verifyUnlocked(ctx context.Context, c *chunk, n *node) error {
	errGone := fault.New(fault.Unavailable, "the replica is no longer in use")
	if !slices.Contains(c.liveHolders(), n) {
		return errGone
	}
	agent, described := n.presence.agent, c.Chunk
	f.mu.Unlock()
	verdict := agent.Verify(ctx, described)
	f.mu.Lock()
	if !slices.Contains(c.holders, n) {
		return errGone
	}
	f.noteVerdict(c, n, verdict)
	return verdict
}

// Reject deletes a replica that passes its checksums and yet has other bytes.
// Unlike a damaged one it cannot be kept for its good blocks, since no reader could tell them.
func (p *Ref) Reject(id core.ChunkID, on core.NodeID) {
	f := p.fleet
	f.mu.Lock()
	defer f.mu.Unlock()
	c, n := f.chunks[id], f.nodes[on]
	if !slices.Contains(c.holders, n) {
		return
	}
	f.opts.Log.Error().Str("node", n.name).Stringer("chunk", id).Msg("a replica was altered, and its checksums made to fit; replacing it. Consider `gleaner node revoke`")
	f.counts.DamagedReplicas++
	f.removeReplica(c, n)
	f.doom(n, id)
}

// Replicas is where one chunk is, online or not.
type Replicas struct {
	Chunk   core.Chunk
	Holders []core.NodeID
}

// Map returns how many chunks a version has, and where some are, from the first'th on.
func (f *Fleet) Map(id core.VersionID, first, most int) (count int, page []Replicas) {
	f.mu.Lock()
	defer f.mu.Unlock()
	v := f.versions[id]
	if v == nil {
		return 0, nil
	}
	rest := v.chunks[min(first, len(v.chunks)):]
	for _, c := range rest[:min(most, len(rest))] {
		holders := make([]core.NodeID, len(c.holders))
		for i, n := range c.holders {
			holders[i] = n.ID
		}
		page = append(page, Replicas{c.Chunk, holders})
	}
	return len(v.chunks), page
}
