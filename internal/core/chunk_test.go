package core

import (
	"testing"

	"pgregory.net/rapid"
)

func TestPiecesTileTheRange(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		draw := func(label string, least, most Bytes) Bytes {
			return Bytes(rapid.Int64Range(int64(least), int64(most)).Draw(t, label))
		}
		var v Version
		for i := range rapid.Uint32Range(0, 6).Draw(t, "chunks") {
			c := Chunk{ID: Era{1}.Version(1).Chunk(i), Offset: v.Size + draw("gap", 0, 3*MaxChunkSize), Length: draw("length", 1, MaxChunkSize)}
			v.Chunks, v.Size = append(v.Chunks, c), c.End()
		}
		v.Size += draw("tail", 0, 3*MaxChunkSize)
		start, end := draw("start", 0, v.Size+2), draw("end", 0, v.Size+2)
		at := start
		for _, p := range v.Pieces(start, end) {
			if p.Offset != at || p.Length <= 0 || p.Length > MaxChunkSize {
				t.Fatalf("at %d: %+v", at, p)
			}
			at += p.Length
			for _, c := range v.Chunks {
				if overlaps := c.Offset < at && p.Offset < c.End(); overlaps != (p.Chunk == c) {
					t.Fatalf("%+v against %+v", p, c)
				}
			}
			if !p.IsGap() && (p.Offset < p.Chunk.Offset || at > p.Chunk.End()) {
				t.Fatalf("%+v leaves its chunk", p)
			}
		}
		if want := max(start, min(end, v.Size)); at != want {
			t.Fatalf("ended at %d, want %d", at, want)
		}
	})
}
