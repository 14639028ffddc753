package checksum

import (
	"encoding/binary"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// AdlerHash computes Adler-32, eight bytes at a time. hash/adler32 takes one at
// a time, and would be the largest cost of an upload. Its zero value is ready.
type AdlerHash struct {
	// sum is the low half less 1, so that zero is the start.
	sum, high uint64
}

// Write never fails.
func (h *AdlerHash) Write(p []byte) (int, error) {
	const (
		words = 16 // few enough that no 16-bit lane overflows
		step  = 8 * words
		bytes = 0x00ff00ff00ff00ff
		pairs = 0x0000ffff0000ffff
		// reduceEvery keeps the 64-bit sums far from overflow.
		reduceEvery = 1 << 20
	)
	low, high := h.sum+1, h.high
	for rest := p; len(rest) > 0; low, high = low%adlerModulus, high%adlerModulus {
		run := rest[:min(len(rest), reduceEvery)]
		rest = rest[len(run):]
		for ; len(run) >= step; run = run[step:] {
			// Each lane of even and odd adds up one column of the words, and
			// earlier adds up what they held before each word.
			var even, odd, earlier uint64
			block := (*[step]byte)(run)
			for i := 0; i < step; i += 32 {
				a, b := binary.LittleEndian.Uint64(block[i:]), binary.LittleEndian.Uint64(block[i+8:])
				c, d := binary.LittleEndian.Uint64(block[i+16:]), binary.LittleEndian.Uint64(block[i+24:])
				earlier += even + odd
				even, odd = even+a&bytes, odd+a>>8&bytes
				earlier += even + odd
				even, odd = even+b&bytes, odd+b>>8&bytes
				earlier += even + odd
				even, odd = even+c&bytes, odd+c>>8&bytes
				earlier += even + odd
				even, odd = even+d&bytes, odd+d>>8&bytes
			}
			// A product's top half is the weighted sum of two 32-bit lanes.
			both := even + odd
			inWords := (both&pairs*(7<<32|3) + both>>16&pairs*(5<<32|1) + (even&pairs+even>>16&pairs)*(1<<32|1)) >> 32
			high += step*low + 8*((earlier&pairs+earlier>>16&pairs)*(1<<32|1)>>32) + inWords
			low += (both&pairs + both>>16&pairs) * (1<<32 | 1) >> 32
		}
		for _, b := range run {
			low += uint64(b)
			high += low
		}
	}
	h.sum, h.high = (low+adlerModulus-1)%adlerModulus, high
	return len(p), nil
}

// Adler returns the checksum so far.
func (h *AdlerHash) Adler() core.Adler { return core.Adler(h.high<<16 | (h.sum+1)%adlerModulus) }
