package chunkstore

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/disk"
)

// Replica is an open chunk. It is for one goroutine at a time.
type Replica struct {
	file   disk.File
	length core.Bytes
	table  checksum.Table
}

// Open opens a chunk and checks its footer, but not its bytes. The error is
// fault.NotFound only if the disk is there and the chunk is not, and
// fault.Corrupt if the footer is bad.
func (s *Store) Open(id core.ChunkID) (*Replica, error) {
	_, path := s.locate(id)
	file, err := s.fs.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		file, err = s.openOrForget(id)
	}
	if err != nil {
		return nil, s.readError(err, id)
	}
	length, table, err := readFooter(file, id)
	if err != nil {
		_ = file.Close() // nothing was written
		return nil, s.readError(err, id)
	}
	return &Replica{file: file, length: length, table: table}, nil
}

// openOrForget looks again for a chunk, with writers held off, and unlists it
// if its file was removed behind the store's back.
func (s *Store) openOrForget(id core.ChunkID) (disk.File, error) {
	f, path := s.locate(id)
	f.mu.Lock()
	defer f.mu.Unlock()
	// The disk must be there both before and after, for absence to prove loss.
	if err := s.checkMarker(); err != nil {
		return nil, err
	}
	if file, err := s.fs.Open(path); !errors.Is(err, fs.ErrNotExist) {
		return file, err
	}
	if err := s.checkMarker(); err != nil {
		return nil, err
	}
	s.unindex(f, id)
	s.syncRemovals(f)
	return nil, fault.New(fault.NotFound, "the benefactor does not hold chunk %s", id)
}

func (s *Store) readError(err error, id core.ChunkID) error {
	if gone := s.checkMarker(); gone != nil {
		return gone
	}
	switch {
	case fault.KindOf(err) != fault.Internal:
		return err
	case disk.IsDamaged(err) || errors.Is(err, io.EOF):
		return fault.Wrap(fault.Corrupt, err, "the replica of chunk %s cannot be read back", id)
	}
	return s.diskError(err, "read", id)
}

// Length returns the chunk's length.
func (r *Replica) Length() core.Bytes { return r.length }

// Table returns the chunk's block checksums.
func (r *Replica) Table() checksum.Table { return r.table }

// Section returns raw bytes, which whoever uses them must verify. The reader
// is an *io.LimitedReader on the open file, so that net/http can use sendfile;
// it is good until the next Section or Close.
func (r *Replica) Section(offset, length core.Bytes) (io.Reader, error) {
	if offset < 0 || length < 0 || length > r.length-offset {
		return nil, fault.New(fault.Invalid, "%d bytes at %d lie outside a chunk of %d", length, offset, r.length)
	}
	if _, err := r.file.Seek(int64(offset), io.SeekStart); err != nil {
		return nil, fault.Wrap(fault.Unavailable, err, "the benefactor cannot read its disk")
	}
	return &io.LimitedReader{R: r.file, N: int64(length)}, nil
}

// Close releases the file.
func (r *Replica) Close() error { return r.file.Close() }

// Verify reads every block of a chunk and returns its sum, which the caller
// should compare with the one it knows. A bad block is fault.Corrupt; the
// replica stays until it is replaced or deleted.
func (s *Store) Verify(ctx context.Context, id core.ChunkID) (core.Sum, error) {
	return s.VerifyPaced(ctx, id, func(core.Bytes) {})
}

// VerifyPaced is Verify, and calls wait before each read.
func (s *Store) VerifyPaced(ctx context.Context, id core.ChunkID, wait func(n core.Bytes)) (core.Sum, error) {
	r, err := s.Open(id)
	if err != nil {
		return 0, err
	}
	defer func() { _ = r.Close() }()
	buffer := s.buffers.Get().(*[bufferSize]byte)
	defer s.buffers.Put(buffer)
	for offset := core.Bytes(0); offset < r.length; offset += bufferSize {
		if err := ctx.Err(); err != nil {
			return 0, err
		}
		p := buffer[:min(bufferSize, r.length-offset)]
		wait(core.Bytes(len(p)))
		if _, err := r.file.ReadAt(p, int64(offset)); err != nil {
			return 0, s.readError(err, id)
		}
		if good := r.table.Verify(offset, p); good < len(p) {
			why := fmt.Sprintf("the block at %d fails its checksum", offset+core.Bytes(good))
			return 0, s.readError(damaged(id, why), id)
		}
	}
	return r.table.Sum(), nil
}
