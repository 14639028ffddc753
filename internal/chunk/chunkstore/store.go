package chunkstore

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/disk"
)

const (
	fanOut     = 256
	bufferSize = 256 * core.KiB
	folderMode = 0o700
	fileMode   = 0o600
)

// Options say where a store is and how far it may grow.
type Options struct {
	Dir      string
	Space    core.Bytes // the most that chunks may take
	KeepFree core.Bytes // no chunk is taken that would leave the disk less than this
	FS       disk.FS    // nil means disk.OS
	// MustExist makes Open fail with fault.Unavailable where it would start an
	// empty store: for a caller that knows that there was one.
	MustExist bool
}

// Store is a set of chunks on one disk. It is safe for concurrent use. Only
// one Store may have a folder open; see disk.Lock.
type Store struct {
	fs       disk.FS
	root     string
	marker   marker
	keepFree core.Bytes
	buffers  sync.Pool
	folders  [fanOut]folder

	mu       sync.Mutex // never held during I/O; taken after a folder's
	chunks   map[core.ChunkID]pages
	space    core.Bytes
	refusing bool
	used     core.Bytes // by chunks, and by removals that are not yet synced
	reserved core.Bytes // by writes under way
}

// folder is one of the subfolders over which chunks are spread.
type folder struct {
	path string

	mu       sync.Mutex // orders changes to its chunks, on disk and in the index
	durable  bool       // its own name is known to be synced
	unsynced core.Bytes // of removed chunks that a power cut could bring back
}

// Open opens the store in a folder, or starts one there. It fails rather than
// report fewer chunks than are held. A store on a full disk opens as usual.
func Open(o Options) (*Store, error) {
	s := &Store{
		fs: o.FS, root: filepath.Join(o.Dir, "data"), space: o.Space, keepFree: o.KeepFree,
		chunks: map[core.ChunkID]pages{},
	}
	if s.fs == nil {
		s.fs = disk.OS{}
	}
	s.buffers.New = func() any { return new([bufferSize]byte) }
	for i := range s.folders {
		s.folders[i].path = filepath.Join(s.root, fmt.Sprintf("%02x", i))
	}
	if err := s.loadMarker(o.MustExist); err != nil {
		return nil, err
	}
	if err := s.scan(); err != nil {
		return nil, fault.Wrap(fault.Unavailable, err, "cannot list every chunk; check the disk and its permissions")
	}
	if err := s.checkMarker(); err != nil { // a disk that went during the scan looks empty
		return nil, err
	}
	return s, nil
}

func (s *Store) scan() error {
	entries, err := s.fs.ReadDir(s.root)
	if err != nil {
		return err
	}
	present := map[string]bool{}
	for _, entry := range entries {
		if !s.sweep(s.root, entry.Name()) {
			present[filepath.Join(s.root, entry.Name())] = true
		}
	}
	// A killed process may have left names unsynced. The syncs of the scan may
	// fail without harm to readers, and Put repeats those that it relies on.
	synced := s.fs.SyncDir(s.root) == nil
	for i := range s.folders {
		if f := &s.folders[i]; present[f.path] {
			if err := s.scanFolder(f); err != nil {
				return err
			}
			f.durable = synced
			_ = s.fs.SyncDir(f.path)
		}
	}
	return nil
}

func (s *Store) scanFolder(f *folder) error {
	entries, err := s.fs.ReadDir(f.path)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		var id core.ChunkID
		if s.sweep(f.path, entry.Name()) || id.UnmarshalText([]byte(entry.Name())) != nil {
			continue
		}
		if home, _ := s.locate(id); home != f || entry.Name() != id.String() || entry.IsDir() {
			continue // not written by a store
		}
		info, err := entry.Info()
		if err != nil {
			return err
		}
		s.index(id, pagesFor(core.Bytes(info.Size())), 0)
	}
	return nil
}

// sweep removes the file if an interrupted write left it.
func (s *Store) sweep(dir, name string) bool {
	if !strings.HasSuffix(name, disk.TempSuffix) {
		return false
	}
	_ = s.fs.Remove(filepath.Join(dir, name)) // a read-only disk can still serve
	return true
}

// locate hashes the id, because the ids of one upload differ only at the end.
func (s *Store) locate(id core.ChunkID) (*folder, string) {
	f := &s.folders[checksum.CRC32C(id[:])%fanOut]
	return f, filepath.Join(f.path, id.String())
}

// Has reports whether the store lists the chunk. It does not touch the disk.
func (s *Store) Has(id core.ChunkID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, held := s.chunks[id]
	return held
}

// Inventory lists the chunks in no set order. It does not touch the disk, so
// it reports no loss while the disk is away.
func (s *Store) Inventory() []core.ChunkID {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.AppendSeq(make([]core.ChunkID, 0, len(s.chunks)), maps.Keys(s.chunks))
}

// Delete removes a chunk. One that is not held is no error.
func (s *Store) Delete(id core.ChunkID) error {
	if err := s.checkMarker(); err != nil {
		return err
	}
	f, path := s.locate(id)
	f.mu.Lock()
	defer f.mu.Unlock()
	if err := s.fs.Remove(path); errors.Is(err, fs.ErrNotExist) {
		if err := s.checkMarker(); err != nil {
			return err
		}
	} else if err != nil {
		return s.diskError(err, "delete", id)
	}
	s.unindex(f, id)
	s.syncRemovals(f)
	return nil
}

// syncRemovals syncs the folder and then frees the space of its removed chunks.
// If that fails, Check tries again. The caller holds f.mu.
func (s *Store) syncRemovals(f *folder) {
	if f.unsynced == 0 {
		return
	}
	if err := s.fs.SyncDir(f.path); err == nil || errors.Is(err, fs.ErrNotExist) {
		s.release(f)
	}
}
