package metadata

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
)

// TestOverlayMatchesAByteArray paints each byte with the chunk that must give it.
func TestOverlayMatchesAByteArray(t *testing.T) {
	const size = 48
	extents := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) ranges.Range {
		start := rapid.IntRange(0, size-1).Draw(t, "start")
		return ranges.Range{Start: core.Bytes(start), End: core.Bytes(rapid.IntRange(start+1, size).Draw(t, "end"))}
	}), 0, 6)
	rapid.Check(t, func(t *rapid.T) {
		var want, got [size]core.ChunkID
		var serial uint32
		paint := func(r ranges.Range) core.Chunk {
			serial++
			c := core.Chunk{ID: core.VersionID{}.Chunk(serial), Offset: r.Start, Length: r.Length()}
			for i := r.Start; i < r.End; i++ {
				want[i] = c.ID
			}
			return c
		}
		var older, written []core.Chunk
		for _, r := range extents.Draw(t, "older") {
			for _, free := range covered(older).Missing(r) {
				older = append(older, paint(free))
			}
		}
		var hidden ranges.Set
		for _, r := range extents.Draw(t, "hidden") {
			hidden = hidden.Add(r)
			clear(want[r.Start:r.End])
		}
		for _, r := range extents.Draw(t, "written") {
			written = append(written, paint(r))
		}

		whole, pieces := overlay(sortedByOffset(older), hidden, written)
		if !slices.Equal(whole, sortedByOffset(whole)) {
			t.Fatalf("whole chunks are out of order: %v", whole)
		}
		if slices.ContainsFunc(pieces, func(p core.Piece) bool { return p.Length == 0 || p.Length == p.Chunk.Length }) {
			t.Fatalf("a piece is empty, or could have been shared whole: %v", pieces)
		}
		for _, c := range whole {
			pieces = append(pieces, core.Piece{Chunk: c, Offset: c.Offset, Length: c.Length})
		}
		for _, p := range pieces {
			for i := p.Offset; i < p.Offset+p.Length; i++ {
				if !got[i].IsZero() {
					t.Fatalf("byte %d is given twice", i)
				}
				got[i] = p.Chunk.ID
			}
		}
		if got != want {
			t.Fatalf("bytes come from\n%v, want\n%v", got, want)
		}
	})
}
