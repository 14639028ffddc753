package checksum

import (
	"bytes"
	"hash/adler32"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestAdlerHashAgreesWithTheStandardLibrary(t *testing.T) {
	random := make([]byte, 3<<20+77)
	_, _ = rand.NewChaCha8([32]byte{1}).Read(random)
	for _, data := range [][]byte{nil, {0}, random[:127], random[:128], random, bytes.Repeat([]byte{0xff}, len(random))} {
		for _, step := range []int{61, 1000, 1 << 30} {
			var h AdlerHash
			for part := range slices.Chunk(data, step) {
				_, _ = h.Write(part)
			}
			if got, want := uint32(h.Adler()), adler32.Checksum(data); got != want {
				t.Errorf("%d bytes in steps of %d: got %08x, want %08x", len(data), step, got, want)
			}
		}
	}
}

func BenchmarkAdler(b *testing.B) {
	data := make([]byte, 256<<10)
	b.Run("ours", func(b *testing.B) {
		b.SetBytes(int64(len(data)))
		for h := new(AdlerHash); b.Loop(); {
			_, _ = h.Write(data)
		}
	})
	b.Run("standard", func(b *testing.B) {
		b.SetBytes(int64(len(data)))
		for b.Loop() {
			adler32.Checksum(data)
		}
	})
}
