package server

import (
	"context"
	"os"

	"github.com/gleaner-grid/gleaner/internal/checksum"
	"github.com/gleaner-grid/gleaner/internal/chunkio"
	"github.com/gleaner-grid/gleaner/internal/chunkstore"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/origin"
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

func (c copier) Encode(ctx context.Context, handle core.Handle, group []core.Piece, parity uint8, to core.Handle) error {
	return c.chunks.Session(c.broker, handle).Encode(ctx, group, parity, c.chunks.Session(c.broker, to))
}

// Unspool leaves a chunk that it cannot delete to the next start.
func (c copier) Unspool(id core.ChunkID) { _ = c.spool.Delete(id) }
