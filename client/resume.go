package client

import (
	"bytes"
	"io"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/seal"
)

// heldChunks compares the bytes that a resume skips with the chunks that the
// server holds. The commit's Adler-32 alone would miss some small edits.
type heldChunks struct {
	lengths, sums []uint32
	seals         [][]byte
	key           *seal.Key
	// pending is the start of the chunk at offset.
	pending []byte
	offset  core.Bytes
	err     error
}

func (h *heldChunks) compare(p []byte) error {
	for h.err == nil && len(p) > 0 && min(len(h.lengths), len(h.sums), len(h.seals)) > 0 {
		n := min(len(p), int(h.lengths[0])-len(h.pending))
		h.pending, p = append(h.pending, p[:n]...), p[n:]
		if len(h.pending) < int(h.lengths[0]) {
			break
		}
		var stored io.Reader = bytes.NewReader(h.pending)
		if h.key != nil && len(h.seals[0]) == seal.NonceSize {
			stored = h.key.Encrypt(stored, core.Chunk{Offset: h.offset, Seal: core.Seal(h.seals[0])})
		}
		var table checksum.Builder
		_, _ = io.Copy(&table, stored)
		if table.Table().Sum() != core.Sum(h.sums[0]) {
			h.err = fault.New(fault.Mismatch, "the interrupted upload was of other bytes, and is dropped; the file is as it was")
		}
		h.offset += core.Bytes(len(h.pending))
		h.lengths, h.sums, h.seals, h.pending = h.lengths[1:], h.sums[1:], h.seals[1:], h.pending[:0]
	}
	return h.err
}
