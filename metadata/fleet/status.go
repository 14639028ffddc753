package fleet

import (
	"cmp"
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/locations"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/loop"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/members"
)

// Counts are kept up as things change, so reading them costs nothing.
type Counts locations.Counts

// NodeStatus describes one benefactor.
type NodeStatus struct {
	ID         core.NodeID
	Name, Addr string
	// Departed is set once it has been offline beyond the grace period.
	Online, Departed bool
	// Since is when it last came or went, or else when the server started.
	Since time.Time
	Heartbeat
	Domain string
	// Rate is its measured speed, or 0.
	Rate     core.Rate
	Draining bool
	Replicas int
}

// Status describes the whole fleet at one moment.
type Status struct {
	Counts
	Nodes []NodeStatus
	// Frozen, if not empty, says why nothing is being deleted.
	Frozen string
	// Repairs counts the jobs under way, and Restores those of them that read the durable tier.
	Repairs, Restores int
	// Evictable is about the space that could be freed on the benefactors that are online.
	Evictable core.Bytes
}

// Status lists benefactors by name.
func (f *Fleet) Status() Status {
	f.loop.Lock()
	defer f.loop.Unlock()
	s := Status{Counts: f.counts(), Frozen: f.deletions.Frozen(), Repairs: f.repairs.Running, Restores: f.repairs.Restores()}
	var used core.Bytes
	for _, n := range f.members.Nodes {
		if !n.Offline() {
			used += n.Report.Used
		}
		s.Nodes = append(s.Nodes, NodeStatus{
			ID: n.ID, Name: n.Name, Addr: n.Addr, Online: !n.Offline(), Departed: n.State == members.Departed,
			Since: n.Since, Heartbeat: Heartbeat(n.Report), Replicas: len(f.index.HeldBy(n)), Domain: n.Domain, Rate: core.Rate(n.Rate()), Draining: n.Draining,
		})
	}
	s.Evictable = max(0, min(f.index.Usage.Evictable, used-f.index.Usage.Fixed-f.index.Usage.Unflushed))
	slices.SortFunc(s.Nodes, func(a, b NodeStatus) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), slices.Compare(a.ID[:], b.ID[:]))
	})
	return s
}

// Counts returns the fleet's counts as they are now.
func (f *Fleet) Counts() Counts { return loop.Get(f.loop, f.counts) }

func (f *Fleet) counts() Counts {
	c := Counts(f.index.Counts)
	c.RepairBytes, c.OriginBytes, c.EvictedBytes = f.repairs.RepairedBytes, f.fetches.FetchedBytes, f.cache.EvictedBytes
	return c
}
