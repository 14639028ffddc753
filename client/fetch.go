package client

import (
	"context"
	"io"
	"slices"
	"sync/atomic"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/security/seal"
)

// pieces returns the first pieces from start to end.
func (f *File) pieces(ctx context.Context, start, end core.Bytes) ([]core.Piece, error) {
	f.knownMu.Lock()
	known, fresh := f.known, time.Since(f.knownAt) < piecesLife
	f.knownMu.Unlock()
	first := slices.IndexFunc(known, func(p core.Piece) bool { return p.Offset <= start && start < p.Offset+p.Length })
	if first < 0 || !fresh {
		reply, err := f.login.files.Pieces(ctx, &wire.PiecesRequest{Handle: f.handle, Start: int64(start), End: int64(f.entry.Size)})
		if err != nil {
			return nil, wire.FromStatus(err)
		}
		known, first = wire.Map(reply.GetPieces(), (*wire.Piece).Core), 0
		f.knownMu.Lock()
		f.known, f.knownAt = known, time.Now()
		f.knownMu.Unlock()
	}
	var pieces []core.Piece
	for _, p := range known[first:] {
		if stop := min(end, p.Offset+p.Length); start < stop {
			p.Offset, p.Length, start = start, stop-start, stop
			pieces = append(pieces, p)
		}
	}
	if len(pieces) == 0 {
		return nil, io.ErrUnexpectedEOF
	}
	return pieces, nil
}

// copyRange writes the bytes from start to end, fetching from several benefactors at once.
func (f *File) copyRange(ctx context.Context, w io.Writer, start, end core.Bytes) error {
	session := f.login.chunks.ClientSession(f.login.broker, core.Handle(f.handle), false).WithKey(seal.FromBytes(f.opened.GetKey()))
	if f.opened.GetImported() && end-start > sequentialAfter {
		_, _ = f.login.files.Want(ctx, &wire.PiecesRequest{Handle: f.handle, Start: int64(start), End: int64(end)}) // only a hint
	}
	return session.CopyFrom(ctx, meteredWriter{w, f.moved}, func() ([]core.Piece, error) {
		if start >= end {
			return nil, nil
		}
		pieces, err := f.pieces(ctx, start, end)
		for _, p := range pieces {
			start += p.Length
		}
		return pieces, err
	})
}

type meteredWriter struct {
	io.Writer
	moved *atomic.Int64
}

func (w meteredWriter) Write(p []byte) (int, error) {
	n, err := w.Writer.Write(p)
	w.moved.Add(int64(n))
	return n, err
}

// sliceWriter fills a slice.
type sliceWriter struct{ rest []byte }

func (w *sliceWriter) Write(p []byte) (int, error) {
	w.rest = w.rest[copy(w.rest, p):]
	return len(p), nil
}

// block is a cached checksum block, the smallest unit that can be verified and so fetched.
type block struct {
	start core.Bytes
	data  []byte
}

// fetch is copyRange, except that a range within one block is served from a cached copy of that block.
func (f *File) fetch(w io.Writer, start, end core.Bytes) error {
	first := start - start%core.BlockSize
	if start == end || end > first+core.BlockSize {
		return f.copyRange(f.ctx, w, start, end)
	}
	b := f.recent.Load()
	if b == nil || b.start != first {
		b = &block{first, make([]byte, min(core.BlockSize, f.entry.Size-first))}
		if err := f.copyRange(f.ctx, &sliceWriter{b.data}, first, first+core.Bytes(len(b.data))); err != nil {
			return err
		}
		f.recent.Store(b)
	}
	_, err := w.Write(b.data[start-first : end-first])
	return err
}
