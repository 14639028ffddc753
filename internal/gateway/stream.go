package gateway

import (
	"context"
	"io"

	"github.com/gleaner-grid/gleaner/internal/chunk/chunkio"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
)

// NewReader streams part of a download through this process, verified and
// decrypted. It must be closed before the transfer ends.
func (t *Transfer) NewReader(ctx context.Context, part ranges.Range) io.ReadCloser {
	const piecesAtOnce = 64
	part.End = min(part.End, t.Reading.Size())
	part.Start = min(part.Start, part.End)
	t.Reading.Prefetch(part)
	session := t.gateway.chunks.Session(t.gateway.store, t.Handle()).WithKey(t.Reading.Key())
	return chunkio.Stream(ctx, func(ctx context.Context, w io.Writer) error {
		return session.CopyFrom(ctx, w, func() ([]core.Piece, error) {
			pieces, err := t.Reading.Pieces(part, piecesAtOnce)
			for _, p := range pieces {
				part.Start += p.Length
			}
			return pieces, err
		})
	})
}

// NewWriter streams an upload through this process, and meters it. Its Close
// waits for every chunk to be stored: give what that returns to Finish.
func (t *Transfer) NewWriter(ctx context.Context) io.WriteCloser {
	session := t.gateway.chunks.Session(t.gateway.store, t.Handle()).WithKey(t.Upload.Key())
	return &writer{Writer: session.NewWriter(ctx, t.Upload.ChunkSize()), transfer: t}
}

type writer struct {
	*chunkio.Writer
	transfer *Transfer
	written  core.Bytes
}

func (w *writer) Write(p []byte) (int, error) {
	if err := w.WriteAt(p, w.transfer.Upload.Start()+w.written); err != nil {
		return 0, err
	}
	w.written += core.Bytes(len(p))
	w.transfer.Meter.Advance(0, 1, w.written)
	return len(p), nil
}
