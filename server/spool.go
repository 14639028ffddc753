package server

import (
	"context"
	"errors"
	"io"
	"os"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/chunk/chunkio"
	"github.com/gleaner-grid/gleaner/internal/chunk/chunkstore"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/origin"
	"github.com/gleaner-grid/gleaner/internal/security/seal"
)

// spoolKeepFree leaves the metadata room on the disk that the spool shares.
const spoolKeepFree = core.GiB

// openSpool returns where uploads wait for the durable tier while no benefactor
// is online. Nothing in it was ever acknowledged, so it starts empty.
func openSpool(dir string) (*chunkstore.Store, error) {
	if err := os.RemoveAll(dir); err != nil {
		return nil, err
	}
	return chunkstore.Open(chunkstore.Options{Dir: dir, Space: core.MaxFileSize, KeepFree: spoolKeepFree})
}

// copier is the metadata.Copier of the front end.
type copier struct {
	chunks  *chunkio.Client
	broker  core.Broker
	spool   *chunkstore.Store
	origins *origin.Client
}

func (c copier) Recut(ctx context.Context, handle core.Handle, pieces []core.Piece, chunkSize core.Bytes) error {
	return c.chunks.Session(c.broker, handle).Recut(ctx, pieces, chunkSize)
}

func (c copier) Hash(ctx context.Context, handle core.Handle, pieces []core.Piece, a checksum.Algorithm) ([]byte, error) {
	hash := a.New()
	err := c.chunks.Session(c.broker, handle).Copy(ctx, hash, pieces)
	return hash.Sum(nil), err
}

func (c copier) ReadReplica(ctx context.Context, w io.Writer, chunk core.Chunk, from core.Holder, key *seal.Key) error {
	piece := core.Piece{Chunk: chunk, Offset: chunk.Offset, Length: chunk.Length, Holders: []core.Holder{from}}
	err := c.chunks.Session(nil, "").WithKey(key).KeepSealed().Copy(ctx, w, []core.Piece{piece})
	if cause := errors.Unwrap(err); fault.Is(cause, fault.Corrupt) { // of the only holder that was tried
		return cause
	}
	return err
}

func (c copier) Encode(ctx context.Context, handle core.Handle, group []core.Piece, parity uint8, to core.Handle) error {
	return c.chunks.Session(c.broker, handle).Encode(ctx, group, parity, c.chunks.Session(c.broker, to))
}

// Unspool leaves a chunk that it cannot delete to the next start.
func (c copier) Unspool(id core.ChunkID) { _ = c.spool.Delete(id) }
