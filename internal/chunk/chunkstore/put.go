package chunkstore

import (
	"context"
	"errors"
	"io"
	"io/fs"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/disk"
)

// Put stores the next length bytes of body as a chunk, which is durable when
// Put returns nil. A chunk that is already held is replaced in one step, and
// needs room for both until then. The error is fault.Full if there is no room,
// and fault.Corrupt if the body is short or does not match sum.
//
// The context is looked at between reads; a read that blocks is the caller's
// to end.
func (s *Store) Put(ctx context.Context, id core.ChunkID, length core.Bytes, sum core.Sum, body io.Reader) error {
	if length < 0 || length > core.MaxChunkSize {
		return fault.New(fault.Invalid, "a chunk may hold up to %d bytes, not %d", core.MaxChunkSize, length)
	}
	if err := s.checkMarker(); err != nil {
		return err
	}
	need := Footprint(length)
	if err := s.reserve(id, need); err != nil {
		return err
	}
	f, path := s.locate(id)
	temp := disk.TempName(path)
	file, err := s.create(f, temp)
	if err != nil {
		s.unreserve(need)
		return s.diskError(err, "write", id)
	}
	err = s.fill(ctx, file, id, length, sum, body)
	if closeErr := file.Close(); err == nil && closeErr != nil {
		err = s.diskError(closeErr, "write", id)
	}
	if err != nil {
		s.abandon(temp, need)
		return err
	}
	return s.commit(id, temp, need)
}

// create makes a file in a folder, and the folder first if need be.
func (s *Store) create(f *folder, path string) (disk.File, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.durable {
		if file, err := s.fs.Create(path, fileMode); !errors.Is(err, fs.ErrNotExist) {
			return file, err
		}
		f.durable = false
	}
	if err := s.fs.Mkdir(f.path, folderMode); err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, err
	}
	if err := s.fs.SyncDir(s.root); err != nil {
		return nil, err
	}
	f.durable = true
	return s.fs.Create(path, fileMode)
}

// fill writes and syncs a chunk's bytes and footer.
func (s *Store) fill(ctx context.Context, file disk.File, id core.ChunkID, length core.Bytes, sum core.Sum, body io.Reader) error {
	buffer := s.buffers.Get().(*[bufferSize]byte)
	defer s.buffers.Put(buffer)
	var builder checksum.Builder
	for done := core.Bytes(0); done < length; done += bufferSize {
		if err := ctx.Err(); err != nil {
			return err
		}
		p := buffer[:min(bufferSize, length-done)]
		if n, err := io.ReadFull(body, p); err != nil {
			return bodyError(err, id, done+core.Bytes(n), length)
		}
		_, _ = builder.Write(p) // never fails
		if _, err := file.Write(p); err != nil {
			return s.diskError(err, "write", id)
		}
	}
	table := builder.Table()
	if table.Sum() != sum {
		return fault.New(fault.Corrupt, "chunk %s arrived with checksum %08x, not %08x; send it again", id, table.Sum(), sum)
	}
	_, err := file.Write(encodeFooter(id, length, table))
	if err == nil {
		err = file.Sync()
	}
	if err != nil {
		return s.diskError(err, "write", id)
	}
	return nil
}

func bodyError(err error, id core.ChunkID, got, length core.Bytes) error {
	kind := fault.KindOf(err)
	switch {
	case kind != fault.Internal: // keep the source's own kind
	case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
		kind = fault.Corrupt
	default:
		kind = fault.Interrupted
	}
	return fault.Wrap(kind, err, "chunk %s broke off after %d of %d bytes", id, got, length)
}

func (s *Store) abandon(temp string, reserved core.Bytes) {
	_ = s.fs.Remove(temp) // or else the next Open does
	s.unreserve(reserved)
}

// commit gives a synced file its name, and ends its reservation.
func (s *Store) commit(id core.ChunkID, temp string, reserved core.Bytes) error {
	f, path := s.locate(id)
	f.mu.Lock()
	defer f.mu.Unlock()
	if err := s.fs.Rename(temp, path); err != nil {
		s.abandon(temp, reserved)
		return s.diskError(err, "write", id)
	}
	replaced := s.Has(id)
	err := s.fs.SyncDir(f.path)
	s.index(id, pagesFor(reserved), reserved)
	if err == nil {
		s.release(f)
		return nil
	}
	// The name may not survive a power cut, so it must not count as a replica.
	// A replacement stays: the chunk is there afterwards either way.
	if !replaced {
		_ = s.fs.Remove(path) // if it stays it is whole, and the next Open lists it
		s.unindex(f, id)
		s.syncRemovals(f)
	}
	return s.diskError(err, "write", id)
}
