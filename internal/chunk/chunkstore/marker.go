package chunkstore

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"path/filepath"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/disk"
)

const (
	markerName    = "store.json"
	markerVersion = 1
	markerLimit   = 4096
	diskGone      = "the benefactor's disk is unmounted or its folder is gone; put it back, and its chunks count again"
)

// marker is a file that identifies the store, so that a bare mount point or another disk is not taken for it.
type marker struct {
	Version int    `json:"version"`
	ID      string `json:"id"`
}

func (s *Store) readMarker() (marker, error) {
	var m marker
	f, err := s.fs.Open(filepath.Join(s.root, markerName))
	if err != nil {
		return m, err
	}
	err = json.NewDecoder(io.LimitReader(f, markerLimit)).Decode(&m)
	return m, errors.Join(err, f.Close())
}

func (s *Store) loadMarker(mustExist bool) (err error) {
	s.marker, err = s.readMarker()
	switch {
	case errors.Is(err, fs.ErrNotExist) && mustExist:
		return fault.Wrap(fault.Unavailable, err, diskGone)
	case errors.Is(err, fs.ErrNotExist):
		return s.createMarker()
	case s.marker.Version > markerVersion:
		return fault.New(fault.Unsupported, "the chunk store has format %d, and this Gleaner reads up to %d; upgrade it",
			s.marker.Version, markerVersion)
	case err != nil || s.marker.Version < 1 || s.marker.ID == "":
		return fault.Wrap(fault.Unavailable, err,
			"cannot read the chunk store's data/%s; check its permissions, or remove it if it is damaged", markerName)
	}
	return nil
}

func (s *Store) createMarker() error {
	s.marker = marker{Version: markerVersion, ID: rand.Text()}
	data, err := json.Marshal(s.marker)
	if err == nil {
		err = disk.MkdirAllOn(s.fs, s.root, folderMode)
	}
	if err == nil { // an earlier attempt may have made the folder without syncing it
		err = s.fs.SyncDir(filepath.Dir(s.root))
	}
	if err == nil {
		err = disk.WriteFileOn(s.fs, filepath.Join(s.root, markerName), append(data, '\n'), fileMode)
	}
	switch {
	case disk.IsFull(err):
		return fault.Wrap(fault.Full, err, "the disk is too full to start a chunk store; free some space")
	case err != nil:
		return fault.Wrap(fault.Unavailable, err, "cannot start a chunk store; check the folder's permissions")
	}
	return nil
}

func (s *Store) checkMarker() error {
	m, err := s.readMarker()
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return fault.Wrap(fault.Unavailable, err, diskGone)
	case err != nil:
		return fault.Wrap(fault.Unavailable, err, "the benefactor cannot read its disk")
	case m != s.marker:
		return fault.New(fault.Unavailable, "another chunk store has taken the place of the benefactor's; mount the right disk")
	}
	return nil
}

// Check returns fault.Unavailable while the store's disk is away. Call it now
// and then: it also frees the space of deletions that could not be synced.
func (s *Store) Check() error {
	if err := s.checkMarker(); err != nil {
		return err
	}
	for i := range s.folders {
		if f := &s.folders[i]; f.mu.TryLock() {
			s.syncRemovals(f)
			f.mu.Unlock()
		}
	}
	return nil
}

// diskError gives a kind to a failure of the file system.
func (s *Store) diskError(err error, verb string, id core.ChunkID) error {
	if gone := s.checkMarker(); gone != nil {
		return gone
	}
	if disk.IsFull(err) {
		return fault.Wrap(fault.Full, err, "the benefactor's disk is full")
	}
	return fault.Wrap(fault.Unavailable, err, "the benefactor's disk failed to %s chunk %s", verb, id)
}
