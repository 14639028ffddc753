package checksum

import "github.com/gleaner-grid/gleaner/internal/core"

const adlerModulus = 65521

// FileAdler returns the Adler-32 of a version from those of its chunks.
func FileAdler(v core.Version) core.Adler {
	sum, end := zerosAdler(0), core.Bytes(0)
	for _, c := range v.Chunks {
		sum = combine(sum, zerosAdler(c.Offset-end), c.Offset-end)
		sum = combine(sum, c.Adler, c.Length)
		end = c.End()
	}
	return combine(sum, zerosAdler(v.Size-end), v.Size-end)
}

func zerosAdler(n core.Bytes) core.Adler { return core.Adler(n%adlerModulus)<<16 | 1 }

// combine returns the checksum of two runs, one after the other. The low half
// is 1 plus the sum of all bytes, and the high half is the sum of the low half
// after each byte; so each byte of the second run adds the first run's sum.
func combine(first, second core.Adler, secondLength core.Bytes) core.Adler {
	firstSum := (uint64(first&0xffff) + adlerModulus - 1) % adlerModulus
	low := (firstSum + uint64(second&0xffff)) % adlerModulus
	high := (uint64(first>>16) + uint64(second>>16) + firstSum*uint64(secondLength%adlerModulus)) % adlerModulus
	return core.Adler(high<<16 | low)
}
