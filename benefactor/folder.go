package benefactor

import (
	"context"
	"io"
	"path/filepath"
	"time"

	"github.com/gleaner-grid/gleaner/internal/chunk/chunkstore"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/disk"
)

const (
	wishesLock = "owner.lock"
	// The owner's commands hold a lock for a moment, so a lock is tried for lockWait.
	lockWait, lockRetry = 500 * time.Millisecond, 10 * time.Millisecond
)

// Wishes are what the owner has asked of a benefactor with `gleaner donor`, whether or not it is running.
type Wishes struct {
	Paused bool `json:"paused"`
	// PausedUntil is zero for a pause that lasts until it is called off.
	PausedUntil time.Time `json:"paused_until,omitzero"`
	Withdrawing bool      `json:"withdrawing"`
	// Space, unless zero, replaces the space that the benefactor was started with.
	Space core.Bytes `json:"space"`
}

// at returns the wishes without a pause that has run out.
func (w Wishes) at(now time.Time) Wishes {
	if !w.PausedUntil.IsZero() && !now.Before(w.PausedUntil) {
		w.Paused, w.PausedUntil = false, time.Time{}
	}
	return w
}

// report is what a benefactor leaves in its folder for the owner to read.
type report struct {
	Online   bool       `json:"online"`
	Used     core.Bytes `json:"used"`
	Replicas int        `json:"replicas"`
	// Throttled is what the owner is using: "cpu", "disk", "network" or nothing.
	Throttled string `json:"throttled"`
}

// Status is a donated folder as its owner sees it. The figures of a stopped
// benefactor are those that it last wrote.
type Status struct {
	Name         string     `json:"name"`
	Domain       string     `json:"domain"`
	Running      bool       `json:"running"`
	Online       bool       `json:"online"`
	Used         core.Bytes `json:"used"`
	Replicas     int        `json:"replicas"`
	Space        core.Bytes `json:"space"`
	KeepFree     core.Bytes `json:"keep_free"`
	Excess       core.Bytes `json:"excess"`
	Paused       bool       `json:"paused"`
	PausedUntil  time.Time  `json:"paused_until,omitzero"`
	Withdrawing  bool       `json:"withdrawing"`
	Throttled    bool       `json:"throttled"`
	ThrottledFor string     `json:"throttled_for"`
}

// Inspect returns the status of a donated folder.
func Inspect(dir string) (Status, error) {
	s, err := loadJoined(dir)
	if err != nil {
		return Status{}, err
	}
	wishes, err := readNote[Wishes](dir, wishesNote)
	if err != nil {
		return Status{}, err
	}
	last, err := readNote[report](dir, statusNote)
	if err != nil {
		return Status{}, err
	}
	free, err := disk.Free(filepath.Join(dir, chunkFolder))
	if err != nil {
		return Status{}, err
	}
	running, err := isRunning(dir)
	if !running {
		last.Online, last.Throttled = false, ""
	}
	wishes = wishes.at(time.Now())
	space := s.space(wishes)
	return Status{
		Name: s.Name, Domain: s.Domain, Running: running, Online: last.Online, Used: last.Used, Replicas: last.Replicas,
		Space: space, KeepFree: s.keepFree(), Excess: chunkstore.Excess(last.Used, space, free, s.keepFree()),
		Paused: wishes.Paused, PausedUntil: wishes.PausedUntil, Withdrawing: wishes.Withdrawing,
		Throttled: last.Throttled != "", ThrottledFor: last.Throttled,
	}, err
}

// Ask changes the owner's wishes. A running benefactor follows within a second.
func Ask(ctx context.Context, dir string, change func(*Wishes)) error {
	if _, err := loadJoined(dir); err != nil {
		return err
	}
	lock, err := lockWithRetry(ctx, filepath.Join(dir, wishesLock))
	if err != nil {
		return err
	}
	defer lock.Close()
	wishes, err := readNote[Wishes](dir, wishesNote)
	if err != nil {
		return err
	}
	change(&wishes)
	if err = writeNote(dir, wishesNote, wishes, true); disk.IsFull(err) {
		return fault.Wrap(fault.Full, err, "the disk is too full to note that; free a few kilobytes")
	}
	return err
}

func loadJoined(dir string) (state, error) {
	s, err := loadState(dir)
	if err == nil && !s.joined() {
		err = fault.New(fault.Invalid, "%s is not a donated folder; name the one given to `gleaner donate`, or mount its disk", dir)
	}
	return s, err
}

func isRunning(dir string) (bool, error) {
	lock, err := disk.Lock(filepath.Join(dir, lockFile))
	if fault.Is(err, fault.Conflict) {
		return true, nil
	} else if err != nil {
		return false, err
	}
	return false, lock.Close()
}

func lockWithRetry(ctx context.Context, path string) (io.Closer, error) {
	for deadline := time.Now().Add(lockWait); ; time.Sleep(lockRetry) {
		lock, err := disk.Lock(path)
		if !fault.Is(err, fault.Conflict) || time.Now().After(deadline) || ctx.Err() != nil {
			return lock, err
		}
	}
}
