package repair

import (
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestQueueMatchesAList(t *testing.T) {
	type item struct{ serial, rank int }
	rapid.Check(t, func(t *rapid.T) {
		var q Queue[item]
		var list []item
		pop := func() {
			want := slices.MinFunc(list, func(a, b item) int { return a.rank - b.rank }) // the first of equals
			if got := q.Pop(); got != want {
				t.Fatalf("Pop = %+v, want %+v", got, want)
			}
			list = slices.DeleteFunc(list, func(i item) bool { return i == want })
		}
		for serial := range rapid.IntRange(0, 80).Draw(t, "pushes") {
			idle, copies, reads := rapid.IntRange(0, 1).Draw(t, "idle"), rapid.IntRange(0, 3).Draw(t, "copies"), rapid.IntRange(0, 3).Draw(t, "reads")
			next := item{serial, 100*idle + 10*copies - reads}
			q.Push(next, Urgency{Awaited: idle == 0, Copies: uint8(copies), Reads: uint32(reads)})
			list = append(list, next)
			if rapid.Bool().Draw(t, "pop") {
				pop()
			}
		}
		for q.Len() > 0 {
			pop()
		}
		if len(list) > 0 {
			t.Fatalf("the queue lost %v", list)
		}
	})
}
