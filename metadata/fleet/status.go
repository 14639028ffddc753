package fleet

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
)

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
	// These count since the start.
	RepairBytes, OriginBytes, EvictedBytes core.Bytes
	DamagedReplicas                        int
}

func (c *Counts) addChunk(h health, n int) {
	if h != sound {
		c.ChunksUnderReplicated += n
	}
	if h == unavailable {
		c.ChunksUnavailable += n
	}
}

func (c *Counts) addVersion(v *version, n int) {
	if v.role != gone && v.role != draft {
		c.Versions += n
		c.Kept += core.Bytes(n) * v.size
	}
	awaitsFlush := v.terms().AwaitsFlush()
	if awaitsFlush {
		c.Backlog += core.Bytes(n) * v.size
	}
	if v.role != File {
		return
	}
	c.Files += n
	c.Bytes += core.Bytes(n) * v.size
	if awaitsFlush {
		c.FilesNotDurable += n
		c.BytesNotDurable += core.Bytes(n) * v.size
	}
}

// NodeStatus describes one benefactor.
type NodeStatus struct {
	ID         core.NodeID
	Name, Addr string
	Online     bool
	// Departed is set once it has been offline beyond the grace period.
	Departed bool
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
	f.mu.Lock()
	defer f.mu.Unlock()
	s := Status{Counts: f.counts, Frozen: f.frozen, Repairs: f.running, Restores: f.restores.active}
	var used core.Bytes
	for _, n := range f.nodes {
		if n.attendance == online {
			used += n.report.Used
		}
		s.Nodes = append(s.Nodes, NodeStatus{
			ID: n.ID, Name: n.name, Addr: n.addr, Online: n.attendance == online, Departed: n.attendance == departed,
			Since: n.since, Heartbeat: n.report, Replicas: len(n.chunks), Domain: n.Domain, Rate: core.Rate(n.rate()), Draining: n.draining,
		})
	}
	s.Evictable = f.cache.evictable(used)
	slices.SortFunc(s.Nodes, func(a, b NodeStatus) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), slices.Compare(a.ID[:], b.ID[:]))
	})
	return s
}

// Counts returns them as they are now.
func (f *Fleet) Counts() Counts {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.counts
}

// Serves reports whether a benefactor's chunk service is at addr.
func (f *Fleet) Serves(addr netip.AddrPort) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	text := addr.String()
	for _, n := range f.nodes {
		if n.presence != nil && n.addr == text {
			return true
		}
	}
	return false
}

// justLeftFor outlasts any wait for a benefactor that does not answer.
const justLeftFor = time.Minute

// JustLeft returns the benefactors that went offline within the last minute.
func (f *Fleet) JustLeft() (ids []core.NodeID) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.online) == len(f.nodes) {
		return nil
	}
	for _, n := range f.nodes {
		if n.attendance != online && n.presence == nil && time.Since(n.since) < justLeftFor {
			ids = append(ids, n.ID)
		}
	}
	return ids
}

// Online counts the benefactors that are.
func (f *Fleet) Online() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return len(f.online)
}
