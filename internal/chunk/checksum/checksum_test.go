package checksum

import (
	"bytes"
	"encoding/binary"
	"hash/adler32"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// drawLength favours the edges of blocks and of Adler-32's modulus.
func drawLength(t *rapid.T) int {
	unit := rapid.SampledFrom([]int{blockSize, adlerModulus, 1000}).Draw(t, "unit")
	return max(0, unit*rapid.IntRange(0, 3).Draw(t, "units")+rapid.IntRange(-2, 2).Draw(t, "more"))
}

func drawData(t *rapid.T) []byte {
	data := make([]byte, max(1, drawLength(t)))
	_, _ = rand.NewChaCha8([32]byte{rapid.Byte().Draw(t, "seed")}).Read(data)
	return data
}

func TestCRC32CCheckValue(t *testing.T) {
	if got := CRC32C([]byte("123456789")); got != 0xe3069283 {
		t.Errorf("got %08x", got)
	}
}

func TestFileAdlerIsThatOfTheWholeFile(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var v core.Version
		file := make([]byte, drawLength(t))
		for range rapid.IntRange(0, 4).Draw(t, "chunks") {
			data := drawData(t)
			v.Chunks = append(v.Chunks, core.Chunk{Offset: core.Bytes(len(file)), Length: core.Bytes(len(data)), Adler: core.Adler(adler32.Checksum(data))})
			file = slices.Concat(file, data, make([]byte, drawLength(t)))
		}
		v.Size = core.Bytes(len(file))
		if got, want := FileAdler(v), core.Adler(adler32.Checksum(file)); got != want {
			t.Fatalf("got %08x, want %08x", got, want)
		}
	})
}

func TestTableDoesNotDependOnWrites(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		data := drawData(t)
		var b Builder
		for part := range slices.Chunk(data, max(1, drawLength(t))) {
			if n, err := b.Write(part); n != len(part) || err != nil {
				t.Fatalf("wrote %d: %v", n, err)
			}
		}
		var want []byte
		for block := range slices.Chunk(data, blockSize) {
			want = binary.BigEndian.AppendUint32(want, CRC32C(block))
		}
		got := b.Table()
		if !bytes.Equal(got, want) || got.Sum() != core.Sum(CRC32C(want)) || int(TableSize(core.Bytes(len(data)))) != len(want) {
			t.Fatalf("got %x, want %x", got, want)
		}
	})
}

func TestVerifyStopsAtTheFirstBadBlock(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		data := drawData(t)
		var b Builder
		_, _ = b.Write(data)
		table := b.Table()
		start := rapid.IntRange(0, (len(data)-1)/blockSize).Draw(t, "block") * blockSize
		offset, rest := core.Bytes(start), data[start:]
		if got := table.Verify(offset, rest); got != len(rest) {
			t.Fatalf("%d of %d good bytes passed", got, len(rest))
		}
		if got := table[:start/blockSize*entrySize].Verify(offset, rest); got != 0 {
			t.Fatalf("%d bytes passed beyond the table", got)
		}
		bad := rapid.IntRange(0, len(rest)-1).Draw(t, "byte")
		rest[bad] ^= 1 << rapid.IntRange(0, 7).Draw(t, "bit")
		if got, want := table.Verify(offset, rest), bad/blockSize*blockSize; got != want {
			t.Fatalf("%d bytes passed, want %d", got, want)
		}
	})
}
