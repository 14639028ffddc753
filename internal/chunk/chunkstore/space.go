package chunkstore

import (
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/text/units"
)

const pageSize = 4 * core.KiB

// pages is a chunk's size on disk in units of pageSize, which keeps the index small.
type pages uint32

func pagesFor(fileSize core.Bytes) pages { return pages((fileSize + pageSize - 1) / pageSize) }

func (p pages) bytes() core.Bytes { return core.Bytes(p) * pageSize }

// Footprint returns the space that a chunk of the given length takes.
func Footprint(length core.Bytes) core.Bytes { return pagesFor(length + footerSize(length)).bytes() }

// Usage says how full a store is.
type Usage struct {
	Space core.Bytes
	// Used counts writes under way. It exceeds Space only if that was lowered.
	Used core.Bytes
	// Free honours both Space and KeepFree. It is zero while the disk is away.
	Free core.Bytes
	// Excess is what must go for the store to honour both again.
	Excess core.Bytes
	Chunks int
}

// Usage returns how full the store is now.
func (s *Store) Usage() Usage {
	s.mu.Lock()
	u := Usage{Space: s.space, Used: s.used + s.reserved, Chunks: len(s.chunks)}
	reserved, refusing := s.reserved, s.refusing
	s.mu.Unlock()
	if free, err := s.fs.Free(s.root); err == nil && s.checkMarker() == nil {
		u.Excess = Excess(u.Used-reserved, u.Space, free, s.keepFree)
		if !refusing {
			u.Free = max(0, min(u.Space-u.Used, free-reserved-s.keepFree))
		}
	}
	return u
}

// Excess returns how many of the used bytes lie beyond the space, or keep the
// disk's free space below its floor.
func Excess(used, space, diskFree, keepFree core.Bytes) core.Bytes {
	return min(used, max(0, used-space, keepFree-diskFree))
}

// SetRefusing makes the store refuse new chunks as if it were full, or accept them again.
func (s *Store) SetRefusing(refusing bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.refusing = refusing
}

// SetSpace changes how much chunks may take. Lowering it deletes nothing.
func (s *Store) SetSpace(space core.Bytes) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.space = space
}

// reserve sets space aside, until index or unreserve is called.
func (s *Store) reserve(id core.ChunkID, need core.Bytes) error {
	s.mu.Lock()
	space, refusing := s.space, s.refusing
	fits := !refusing && s.used+s.reserved+need <= space
	if fits {
		s.reserved += need
	}
	reserved := s.reserved
	s.mu.Unlock()
	if refusing {
		return fault.New(fault.Full, "the benefactor takes no more chunks")
	} else if !fits {
		return fault.New(fault.Full, "the benefactor's %s of donated space is used up", units.FormatBytes(space))
	}
	// The disk is asked second, so that a write that ends meanwhile is counted
	// twice rather than not at all.
	free, err := s.fs.Free(s.root)
	switch {
	case err != nil:
		err = s.diskError(err, "find room for", id)
	case free-reserved < s.keepFree:
		err = fault.New(fault.Full, "the benefactor's disk has %s free, and %s is kept for its owner",
			units.FormatBytes(free), units.FormatBytes(s.keepFree))
	}
	if err != nil {
		s.unreserve(need)
	}
	return err
}

func (s *Store) unreserve(n core.Bytes) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.reserved -= n
}

// index lists a chunk, in place of any with its id and of its reservation.
func (s *Store) index(id core.ChunkID, size pages, reserved core.Bytes) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.used += size.bytes() - s.chunks[id].bytes()
	s.reserved -= reserved
	s.chunks[id] = size
}

// unindex unlists a chunk. Its space counts as used until release, since a power cut
// could bring the chunk back after the store has filled up. The caller holds f.mu.
func (s *Store) unindex(f *folder, id core.ChunkID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f.unsynced += s.chunks[id].bytes()
	delete(s.chunks, id)
}

// release frees the space of the folder's removed chunks. The caller holds f.mu.
func (s *Store) release(f *folder) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.used -= f.unsynced
	f.unsynced = 0
}
