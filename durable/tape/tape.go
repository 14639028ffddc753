// Package tape keeps the durable tier in a tape library or any hierarchical
// store, through the site's own commands. They are run as argument lists, never
// by a shell. It knows nothing of what the objects hold, nor of who waits for them.
package tape

import (
	"context"
	"crypto/rand"
	"os"
	"path/filepath"

	"golang.org/x/sync/semaphore"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/disk"
)

// The folders in the work folder. The number is that of the staging area's
// layout: another layout takes another folder, and recalls anew.
const (
	spoolFolder   = "spool"
	stagingFolder = "recalled-1"
)

type store struct {
	settings
	path    string
	spool   string
	staging *staging
	names   nameLocks
	// Each kind of command has its own slots, so that hours of recalls or of data
	// being written hold up neither each other nor the journal.
	recalls, writes, others *semaphore.Weighted
}

// Open returns the store that path drives: a program, or settings in a file
// whose name ends in .toml. It runs no command. workDir must be this store's alone.
func Open(path, workDir string) (backend.Archive, error) {
	if !filepath.IsAbs(path) || workDir == "" {
		return nil, fault.New(fault.Invalid, "a tape tier needs a full path, as in tape:/etc/gleaner/tape.toml, and a folder to stage in")
	}
	set, err := loadSettings(path)
	if err != nil {
		return nil, err
	}
	if workDir, err = filepath.Abs(workDir); err != nil {
		return nil, localFailure(err)
	}
	slots := func() *semaphore.Weighted { return semaphore.NewWeighted(int64(set.parallel)) }
	s := &store{settings: set, path: path, spool: filepath.Join(workDir, spoolFolder), recalls: slots(), writes: slots(), others: slots()}
	// A command of an earlier run may still be writing there. What cannot go now goes next time.
	_ = os.RemoveAll(s.spool)
	if err := disk.MkdirAll(s.spool, 0o700); err != nil {
		return nil, localFailure(err)
	}
	if s.staging, err = openStaging(filepath.Join(workDir, stagingFolder), set.space, set.hold); err != nil {
		return nil, localFailure(err)
	}
	return s, nil
}

func (s *store) String() string { return "tape:" + filepath.ToSlash(s.path) }

func (s *store) Traits() backend.Traits { return backend.Traits{Sequential: true, Offline: true} }

// Sweep has nothing to do: Open emptied the spool, and what an interrupted put
// leaves in the library is the site's to remove.
func (s *store) Sweep(ctx context.Context) error { return ctx.Err() }

// spoolName returns a path that no run has used.
func (s *store) spoolName() string { return filepath.Join(s.spool, rand.Text()) }

func localFailure(err error) error {
	if disk.IsFull(err) {
		return fault.Wrap(fault.Full, err, "the server's disk has no room to stage data for tape: free some space on it, or lower staging-space")
	}
	return fault.Wrap(fault.Unavailable, err, "the server's staging folder for tape cannot be used: check its disk and permissions")
}
