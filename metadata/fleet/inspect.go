package fleet

import (
	"context"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/fault"
)

// Exposure describes a version by its worst chunk.
type Exposure struct {
	// Copies counts replicas online, and the durable copy if there is one.
	Copies int
	// Awaitable tells that each chunk with no copy has a replica that is offline.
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
		e.Awaitable = e.Awaitable && (copies > 0 || len(c.holders) > 0 || f.unheard > 0)
		if live, _ := c.count(); live == 0 {
			e.Online -= c.Length
		}
	}
	return e
}

// Verify has each benefactor that is online read its replicas of the version,
// and returns how many were damaged or missing; those are being repaired.
// pace is called after each chunk, and ends the work if it fails.
func (p *Pin) Verify(ctx context.Context, pace func(core.Bytes) error) (bad int, err error) {
	f := p.fleet
	f.mu.Lock()
	chunks := p.version.all()
	f.mu.Unlock()
	for _, c := range chunks {
		f.mu.Lock()
		agents := map[*node]Agent{}
		for _, n := range c.liveHolders() {
			agents[n] = n.presence.agent
		}
		f.mu.Unlock()
		for n, agent := range agents {
			verdict := agent.Verify(ctx, c.Chunk)
			f.mu.Lock()
			if _, held := n.chunks[c]; held && (fault.Is(verdict, fault.Corrupt) || fault.Is(verdict, fault.NotFound)) {
				bad++
			}
			f.noteVerdict(c, n, verdict)
			f.mu.Unlock()
		}
		if err := pace(c.Length); err != nil {
			return bad, err
		}
	}
	return bad, nil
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
