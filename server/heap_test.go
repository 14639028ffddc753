package server

import (
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
)

func TestOnlyALargeHeapIsHeldBack(t *testing.T) {
	for live, want := range map[core.Bytes]int{0: 100, 16 * core.MiB: 100, 20 * core.MiB: 80, 200 * core.MiB: 50, 400 * core.MiB: 40, core.TiB: leastGrowth} {
		if got := growthPercent(live); got != want {
			t.Errorf("a heap of %d bytes may grow by %d%%, want %d%%", live, got, want)
		}
	}
}
