package tape

import (
	"container/list"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/disk"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
	"github.com/gleaner-grid/gleaner/internal/text/units"
)

const (
	// leastCharge is the least space that a copy counts as using, which bounds the number of copies.
	leastCharge = 4 * core.KiB
	roomPoll    = 100 * time.Millisecond
)

// staging is the staging area: a folder with copies of recalled objects, each in
// a file named by the digest of its name and dated by its last use. It can exceed
// space only by the objects fetched last, whose sizes were not known beforehand.
type staging struct {
	folder string
	space  core.Bytes
	// hold is how long after each use a copy cannot be removed. An object is read
	// a chunk at a time, so one use is soon followed by the next.
	hold time.Duration

	mu     sync.Mutex
	copies map[string]*list.Element
	byUse  list.List // of *staged, least recently used first
	used   core.Bytes
}

type staged struct {
	key     string
	size    core.Bytes
	lastUse time.Time
	readers int
}

func keyOf(name string) string {
	sum := sha256.Sum256([]byte(name))
	return hex.EncodeToString(sum[:])
}

func openStaging(folder string, space core.Bytes, hold time.Duration) (*staging, error) {
	if err := disk.MkdirAll(folder, 0o700); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(folder)
	if err != nil {
		return nil, err
	}
	s := &staging{folder: folder, space: space, hold: hold, copies: map[string]*list.Element{}}
	var found []*staged
	now := time.Now()
	for _, entry := range entries {
		if info, err := os.Stat(s.path(entry.Name())); err == nil && info.Mode().IsRegular() {
			// A date in the future must not protect a copy until then.
			found = append(found, &staged{key: entry.Name(), size: core.Bytes(info.Size()), lastUse: now.Add(-max(0, now.Sub(info.ModTime())))})
		}
	}
	slices.SortFunc(found, func(a, b *staged) int { return a.lastUse.Compare(b.lastUse) })
	for _, c := range found {
		s.add(c)
	}
	s.shrinkTo(space)
	return s, nil
}

func (s *staging) path(key string) string { return filepath.Join(s.folder, key) }

func (s *staging) add(c *staged) *list.Element {
	s.copies[c.key] = s.byUse.PushBack(c)
	s.used += max(c.size, leastCharge)
	return s.copies[c.key]
}

func (s *staging) remove(e *list.Element) {
	c := s.byUse.Remove(e).(*staged)
	delete(s.copies, c.key)
	s.used -= max(c.size, leastCharge)
	_ = os.Remove(s.path(c.key)) // one that stays is counted again at the next start
}

func (s *staging) touch(e *list.Element) {
	c := e.Value.(*staged)
	c.lastUse = time.Now()
	s.byUse.MoveToBack(e)
	_ = os.Chtimes(s.path(c.key), c.lastUse, c.lastUse) // only the order after a restart depends on it
}

// shrinkTo removes copies that are out of use until at most limit is held, and
// reports whether that could be done.
func (s *staging) shrinkTo(limit core.Bytes) bool {
	for e := s.byUse.Front(); e != nil && s.used > limit; {
		c, next := e.Value.(*staged), e.Next()
		if time.Since(c.lastUse) < s.hold {
			break
		}
		if c.readers == 0 {
			s.remove(e)
		}
		e = next
	}
	return s.used <= limit
}

// awaitRoom waits until the area is below its bound.
func (s *staging) awaitRoom(ctx context.Context, timeout time.Duration) error {
	for start := time.Now(); time.Since(start) < timeout; {
		s.mu.Lock()
		room := s.shrinkTo(s.space - 1)
		s.mu.Unlock()
		if room {
			return nil
		}
		if !pace.Sleep(ctx, roomPoll) {
			return ctx.Err()
		}
	}
	return fault.New(fault.Unavailable, "the staging area for tape stayed full of objects in use for %s: raise staging-space", units.FormatDuration(timeout))
}

// admit takes the file at path as the copy of an object that has none.
func (s *staging) admit(name, path string, size core.Bytes) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	key := keyOf(name)
	if err := os.Rename(path, s.path(key)); err != nil {
		return localFailure(err)
	}
	s.touch(s.add(&staged{key: key, size: size}))
	s.shrinkTo(s.space)
	return nil
}

// renew reports whether an object is staged, and counts that as a use.
func (s *staging) renew(name string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	e, ok := s.copies[keyOf(name)]
	if ok {
		s.touch(e)
	}
	return ok
}

func (s *staging) drop(name string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if e, ok := s.copies[keyOf(name)]; ok {
		s.remove(e)
	}
}

// open keeps a copy from eviction until release is called.
func (s *staging) open(name string) (file *os.File, size core.Bytes, release func(), err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	e, ok := s.copies[keyOf(name)]
	if !ok {
		return nil, 0, nil, errOffline()
	}
	c := e.Value.(*staged)
	if file, err = os.Open(s.path(c.key)); errors.Is(err, fs.ErrNotExist) {
		s.remove(e)
		return nil, 0, nil, errOffline()
	} else if err != nil {
		return nil, 0, nil, localFailure(err)
	}
	c.readers++
	return file, c.size, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		c.readers--
		if s.copies[c.key] == e {
			s.touch(e)
		}
	}, nil
}

func errOffline() error {
	return fault.New(fault.Pending, "the data is on tape and must be recalled; try again later")
}
