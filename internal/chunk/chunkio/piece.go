package chunkio

import (
	"cmp"
	"context"
	"io"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/seal"
)

// maxFailures is how many failures in a row end the reading of a piece.
const maxFailures = 24

// PieceReader gives the bytes of one piece, verified. When a holder fails, is
// slow or has a bad block, it goes on from the same byte with another.
type PieceReader struct {
	session Session
	chunk   core.Chunk
	// next and end are offsets in the chunk.
	next, end core.Bytes

	holders []core.Holder
	// failures are those since the last good byte.
	failures []core.Failure
	// unreported are failures that the broker has not heard of.
	unreported []core.Failure

	// current is nil between holders.
	current *attempt
	sealed  sealedReader
}

// OpenPiece returns a reader of the piece, which must be closed. It does no I/O.
func (s Session) OpenPiece(p core.Piece) *PieceReader {
	start := p.Offset - p.Chunk.Offset
	return &PieceReader{session: s, chunk: p.Chunk, next: start, end: start + p.Length, holders: p.Holders}
}

// Next returns the next bytes, or io.EOF. They are in page, whose length is a
// multiple of the block size.
func (r *PieceReader) Next(ctx context.Context, page []byte) ([]byte, error) {
	if r.usesKey() {
		return r.nextDecrypted(ctx, page)
	}
	return r.nextVerified(ctx, page)
}

func (r *PieceReader) nextVerified(ctx context.Context, page []byte) ([]byte, error) {
	if r.next == r.end {
		return nil, io.EOF
	}
	if r.chunk.ID.IsZero() {
		zeros := page[:min(core.Bytes(len(page)), r.end-r.next)]
		clear(zeros)
		r.next += core.Bytes(len(zeros))
		return zeros, nil
	}
	for {
		if r.current == nil && len(r.holders) == 0 {
			if err := r.locate(ctx); err != nil {
				return nil, err
			}
		}
		data, err := r.read(ctx, page)
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		if len(data) > 0 {
			r.failures = nil
		}
		if err != nil {
			r.fail(err)
		}
		if len(data) > 0 {
			if r.next == r.end {
				r.report(ctx)
			}
			return data, nil
		}
	}
}

func (r *PieceReader) locate(ctx context.Context) error {
	if len(r.failures) >= maxFailures || r.session.broker == nil {
		var last error
		if len(r.failures) > 0 {
			last = r.failures[len(r.failures)-1].Err
		}
		return fault.Wrap(fault.Unavailable, last, "no benefactor could give part of the file; try again later")
	}
	holders, err := r.session.broker.Locate(ctx, r.session.lease, r.chunk.ID, r.failures)
	if err == nil && len(holders) == 0 {
		err = fault.New(fault.Internal, "the server named no holder of a chunk")
	}
	r.unreported = slices.DeleteFunc(r.unreported, func(f core.Failure) bool { return slices.Contains(r.failures, f) })
	r.holders = holders
	if r.chunk.Unseen() && len(holders) > 0 {
		r.chunk.Sum = holders[0].Sum
	}
	return err
}

// report tells the broker of failures that another holder made up for, so that
// bad replicas are repaired. The piece has been read, so the answer is ignored.
func (r *PieceReader) report(ctx context.Context) {
	if len(r.unreported) > 0 && r.session.broker != nil {
		_, _ = r.session.broker.Locate(ctx, r.session.lease, r.chunk.ID, r.unreported)
	}
}

// read takes one page from the current holder. It may return bytes with an error.
func (r *PieceReader) read(ctx context.Context, page []byte) ([]byte, error) {
	unit := core.BlockSize // the least that can be verified
	if r.usesKey() {
		unit = seal.Segment
	}
	start, end := r.next/unit*unit, min(r.chunk.Length, (r.end+unit-1)/unit*unit)
	if r.current == nil {
		r.current, r.holders = r.session.begin(ctx, r.chunk, r.holders, start, end)
	}
	blocks := page[:min(core.Bytes(len(page)), end-start)]
	if err := r.fillHedged(ctx, blocks); err != nil {
		return nil, err
	}
	var err error
	good := r.current.raw.table.Verify(start, blocks)
	if good < len(blocks) {
		err = fault.Wrap(fault.Corrupt, errBadBlock, "a replica is damaged")
	}
	if r.usesKey() {
		if err = cmp.Or(err, r.open(blocks, start)); err != nil {
			return nil, err
		}
	}
	stop := min(r.end, start+core.Bytes(good))
	if stop <= r.next {
		return nil, err
	}
	data := blocks[r.next-start : stop-start]
	r.next, r.current.served = stop, true
	return data, err
}

func (r *PieceReader) fail(err error) {
	from, served, hedged := r.current.from, r.current.served, r.current.ctx.Err() != nil
	r.Close()
	if fault.Is(err, fault.Unavailable) && !hedged {
		r.session.client.speeds.fail(from.Node)
	}
	if served {
		// It may have hung up on a slow reader, or be damaged in one block
		// only: it is worth asking again after the others.
		r.holders = append(r.holders, from)
		if !fault.Is(err, fault.Corrupt) {
			return
		}
	} else if fault.Is(err, fault.Corrupt) && len(r.holders) > 0 && len(r.failures) == 0 {
		r.holders = append(r.holders, from)
	}
	failure := core.Failure{Node: from.Node, Err: err}
	r.failures = append(r.failures, failure)
	if len(r.unreported) < maxFailures {
		r.unreported = append(r.unreported, failure)
	}
}

// Close lets go of the current holder.
func (r *PieceReader) Close() {
	if r.current != nil {
		r.current.close()
		r.current = nil
	}
}

// EachPage hands emit the bytes of a piece in order, through one buffer. It
// never waits for memory: when the pool has none to spare it makes do with one
// block of its own, so readers that have stalled cannot stop others.
func (s Session) EachPage(ctx context.Context, p core.Piece, emit func(offset core.Bytes, data []byte) error) error {
	var page []byte
	if spare := s.client.Pool.Spare(1); spare != nil {
		defer s.client.Pool.Put(spare...)
		page = spare[0][:]
	} else {
		page = make([]byte, core.BlockSize)
	}
	r := s.OpenPiece(p)
	defer r.Close()
	for offset := p.Offset; offset < p.Offset+p.Length; {
		data, err := r.Next(ctx, page)
		if err != nil {
			return err
		}
		if err := emit(offset, data); err != nil {
			return err
		}
		offset += core.Bytes(len(data))
	}
	return nil
}
