package client

import (
	"github.com/gleaner-grid/gleaner/internal/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/fault"
)

// heldChunks compares the bytes that a resume skips with the chunks that the
// server holds. The commit's Adler-32 alone would miss some small edits.
type heldChunks struct {
	lengths, sums []uint32
	table         checksum.Builder
	filled        uint32
	err           error
}

func (h *heldChunks) compare(p []byte) error {
	for h.err == nil && len(p) > 0 && len(h.lengths) > 0 && len(h.sums) > 0 {
		n := min(len(p), int(h.lengths[0]-h.filled))
		_, _ = h.table.Write(p[:n])
		if h.filled, p = h.filled+uint32(n), p[n:]; h.filled < h.lengths[0] {
			break
		}
		if h.table.Table().Sum() != core.Sum(h.sums[0]) {
			h.err = fault.New(fault.Mismatch, "the interrupted upload was of other bytes, and is dropped; the file is as it was")
		}
		h.lengths, h.sums, h.table, h.filled = h.lengths[1:], h.sums[1:], checksum.Builder{}, 0
	}
	return h.err
}
