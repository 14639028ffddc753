package chunkstore

import (
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
)

func TestExcessIsTheLargerOverrunAndNeverMoreThanIsUsed(t *testing.T) {
	for _, c := range []struct{ used, space, free, floor, want core.Bytes }{
		{50, 50, 10, 10, 0},
		{50, 30, 10, 10, 20},
		{50, 99, 4, 10, 6},
		{50, 47, 4, 10, 6},
		{5, 99, 0, 10, 5},
	} {
		if got := Excess(c.used, c.space, c.free, c.floor); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}
