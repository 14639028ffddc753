package metadata

import (
	"cmp"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
)

// covered returns the bytes that chunks hold.
func covered(chunks []core.Chunk) ranges.Set {
	var set ranges.Set
	for _, c := range sortedByOffset(chunks) {
		set = set.Add(ranges.Range{Start: c.Offset, End: c.End()})
	}
	return set
}

func sortedByOffset(chunks []core.Chunk) []core.Chunk {
	return slices.SortedFunc(slices.Values(chunks), func(a, b core.Chunk) int { return cmp.Compare(a.Offset, b.Offset) })
}

// overlay lays written chunks, oldest first, over older ones, of which the
// bytes in hidden are unwanted. It returns the chunks that stay wholly visible,
// in file order, and the visible pieces of the others. Versions share only
// whole chunks, so those pieces must be stored anew.
func overlay(older []core.Chunk, hidden ranges.Set, written []core.Chunk) (whole []core.Chunk, cut []core.Piece) {
	var above ranges.Set
	lay := func(c core.Chunk) {
		extent := ranges.Range{Start: c.Offset, End: c.End()}
		shown := above.Missing(extent)
		if shown.Total() == c.Length {
			whole = append(whole, c)
		} else {
			for _, r := range shown {
				cut = append(cut, core.Piece{Chunk: c, Offset: r.Start, Length: r.Length()})
			}
		}
		above = above.Add(extent)
	}
	for _, c := range slices.Backward(written) {
		lay(c)
	}
	for _, r := range hidden {
		above = above.Add(r)
	}
	for _, c := range older {
		lay(c)
	}
	return sortedByOffset(whole), cut
}
