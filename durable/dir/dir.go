// Package dir keeps the durable tier in a folder, one plain file to an object.
// It knows nothing of what the objects hold.
package dir

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/disk"
)

// incoming holds objects while they are written. It is made once, by the first
// Put, so it is also the proof that the folder is still the store and not a bare mount point.
const incoming = ".incoming"

type store struct {
	root string
	// begun is set once incoming has been seen or made.
	begun atomic.Bool
	// folders is held while folders are made and synced, so that no Put
	// returns on the strength of one that another has made but not yet synced.
	folders sync.Mutex
}

// Open returns the store at path. It changes nothing: a folder that is missing
// is an empty store until the first Put makes it. If the folder goes away later
// it is not made again: that is an outage.
func Open(path string) (backend.Backend, error) {
	if path == "" {
		return nil, fault.New(fault.Invalid, "the durable tier's folder has no path: write file:///path")
	}
	root, err := filepath.Abs(path)
	if err != nil {
		return nil, explain(err)
	}
	s := &store{root: root}
	if _, err := os.Stat(s.path(incoming)); errors.Is(err, syscall.ENOTDIR) {
		return nil, explain(err)
	}
	_ = s.present() // any outage is met again at the first use
	return s, nil
}

func (s *store) String() string { return "file://" + filepath.ToSlash(s.root) }

func (s *store) path(name string) string { return filepath.Join(s.root, filepath.FromSlash(name)) }

// present returns fault.Unavailable if the store's folder has gone.
func (s *store) present() error {
	begun := s.begun.Load()
	switch _, err := os.Stat(s.path(incoming)); {
	case err == nil:
		s.begun.Store(true)
	case begun || !errors.Is(err, fs.ErrNotExist):
		// A copy of the tier may lack the empty folder. Unlike a bare mount point, it has objects.
		if !errors.Is(err, fs.ErrNotExist) || !s.hasObjects() || makeFolder(s.path(incoming)) != nil {
			return fault.Wrap(fault.Unavailable, err, "the durable tier's folder is out of reach: check that its disk is mounted")
		}
	}
	return nil
}

// hasObjects looks for a JSON object at the top of the folder, which every tier has.
func (s *store) hasObjects() bool {
	entries, _ := os.ReadDir(s.root) // a folder that cannot be read has none
	return slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return filepath.Ext(e.Name()) == ".json" })
}

// begin makes the store's folder, if it never had one.
func (s *store) begin() error {
	if !s.begun.Load() {
		if err := makeAll(s.path(incoming)); err != nil {
			return explain(err)
		}
	}
	return s.present()
}

// failure gives a kind to an error met in looking for an object.
func (s *store) failure(name string, err error) error {
	if !isAbsent(err) {
		return explain(err)
	}
	if err := s.present(); err != nil {
		return err
	}
	return fault.New(fault.NotFound, "the durable tier has no object %q", name)
}

func explain(err error) error {
	if disk.IsFull(err) {
		return fault.Wrap(fault.Full, backend.TierFull(err), "the durable tier's disk is full: free some space on it")
	}
	return fault.Wrap(fault.Unavailable, err, "the durable tier's folder cannot be used: check its disk and permissions")
}

func describe(name string, info fs.FileInfo) backend.Object {
	return backend.Object{Name: name, Size: core.Bytes(info.Size()), ModTime: info.ModTime()}
}

func (s *store) Stat(ctx context.Context, name string) (backend.Object, error) {
	if err := errors.Join(ctx.Err(), backend.CheckName(name)); err != nil {
		return backend.Object{}, err
	}
	info, err := os.Stat(s.path(name))
	if err == nil && !info.Mode().IsRegular() {
		err = fs.ErrNotExist
	}
	if err != nil {
		return backend.Object{}, s.failure(name, err)
	}
	object := describe(name, info)
	if object.Tag, err = s.tag(object); err != nil {
		return backend.Object{}, s.failure(name, err)
	}
	return object, nil
}

// Delete leaves emptied folders, since a Put may be about to use one.
func (s *store) Delete(ctx context.Context, name string) error {
	switch _, err := s.Stat(ctx, name); {
	case fault.Is(err, fault.NotFound):
		return nil
	case err != nil:
		return err
	}
	if err := os.Remove(s.path(name)); err != nil && !isAbsent(err) {
		return explain(err)
	}
	if err := syncFolder(filepath.Dir(s.path(name))); err != nil {
		return explain(err)
	}
	return nil
}

func (s *store) Sweep(ctx context.Context) error {
	if err := s.present(); err != nil || !s.begun.Load() {
		return err
	}
	return s.each(ctx, incoming, func(entry fs.DirEntry) error {
		if err := os.Remove(s.path(incoming + "/" + entry.Name())); err != nil {
			return explain(err)
		}
		return nil
	})
}

func isAbsent(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR)
}
