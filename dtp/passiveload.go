package dtp

import (
	"cmp"
	"slices"
	"sync"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// passiveLoad counts the passive channels that end on each benefactor. Such a
// channel's whole file crosses that benefactor's link, so they are spread out.
type passiveLoad struct {
	mu   sync.Mutex
	open map[core.NodeID]int
}

// claim picks the least loaded of the senders that have at least half the
// largest share, and counts it until leave is called. shares is largest first.
func (c *passiveLoad) claim(shares []core.Share) (node core.NodeID, leave func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	large := slices.DeleteFunc(slices.Clone(shares), func(s core.Share) bool { return 2*s.Bytes < shares[0].Bytes })
	node = slices.MinFunc(large, func(a, b core.Share) int { return cmp.Compare(c.open[a.Node], c.open[b.Node]) }).Node
	if c.open == nil {
		c.open = map[core.NodeID]int{}
	}
	c.open[node]++
	return node, sync.OnceFunc(func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.open[node]--
		if c.open[node] == 0 {
			delete(c.open, node)
		}
	})
}
