// Package checksum computes what guards chunks and files: tables of block
// CRC32Cs, and Adler-32s that combine across chunks. It does no I/O.
package checksum

import (
	"encoding/binary"
	"hash/crc32"

	"github.com/gleaner-grid/gleaner/internal/core"
)

const (
	blockSize = int(core.BlockSize)
	entrySize = 4
)

// Table holds a big-endian CRC32C for each block of a chunk. The last block
// may be short.
type Table []byte

// CRC32C returns the Castagnoli CRC of p.
func CRC32C(p []byte) uint32 { return crc32.Checksum(p, crc32.MakeTable(crc32.Castagnoli)) }

// TableSize returns the length of the table of a chunk of the given length.
func TableSize(length core.Bytes) core.Bytes {
	return (length + core.BlockSize - 1) / core.BlockSize * entrySize
}

// Sum returns the value by which metadata knows the chunk's content.
func (t Table) Sum() core.Sum { return core.Sum(CRC32C(t)) }

// Verify returns how many leading bytes of p match the table. p begins at the
// block boundary offset, and ends at another or at the end of the chunk.
func (t Table) Verify(offset core.Bytes, p []byte) int {
	entry := int(offset/core.BlockSize) * entrySize
	for good := 0; good < len(p); good, entry = good+blockSize, entry+entrySize {
		block := p[good:min(len(p), good+blockSize)]
		if entry+entrySize > len(t) || CRC32C(block) != binary.BigEndian.Uint32(t[entry:]) {
			return good
		}
	}
	return len(p)
}

// Builder makes the table of the bytes written to it. Its zero value is ready.
type Builder struct {
	table  Table
	crc    uint32
	filled int
}

// Write never fails.
func (b *Builder) Write(p []byte) (int, error) {
	for rest := p; len(rest) > 0; {
		n := min(len(rest), blockSize-b.filled)
		b.crc = crc32.Update(b.crc, crc32.MakeTable(crc32.Castagnoli), rest[:n])
		b.filled += n
		rest = rest[n:]
		if b.filled == blockSize {
			b.endBlock()
		}
	}
	return len(p), nil
}

func (b *Builder) endBlock() {
	b.table = binary.BigEndian.AppendUint32(b.table, b.crc)
	b.crc, b.filled = 0, 0
}

// Table ends the chunk and returns its table.
func (b *Builder) Table() Table {
	if b.filled > 0 {
		b.endBlock()
	}
	return b.table
}
