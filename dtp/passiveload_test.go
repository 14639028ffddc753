package dtp

import (
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
)

func TestPassiveDownloadsSpreadOverTheLargeHolders(t *testing.T) {
	shares := []core.Share{{Node: core.NodeID{1}, Bytes: 100}, {Node: core.NodeID{2}, Bytes: 60}, {Node: core.NodeID{3}, Bytes: 10}}
	var c passiveLoad
	got := map[core.NodeID]int{}
	var stopping []func()
	for range 6 {
		node, leave := c.claim(shares)
		got[node]++
		stopping = append(stopping, leave)
	}
	if got[shares[0].Node] != 3 || got[shares[1].Node] != 3 {
		t.Errorf("dealt %v, want three each to the first two", got)
	}
	for _, leave := range stopping {
		leave()
		leave()
	}
	if len(c.open) != 0 {
		t.Errorf("still counted: %v", c.open)
	}
}
