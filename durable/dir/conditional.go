package dir

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"time"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/disk"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

const (
	// lockName is locked while a conditional write compares and renames.
	lockName = ".lock"
	// lockWait bounds the wait for that lock. A process that was suspended may hold it for ever.
	lockWait, lockPause = 5 * time.Second, 5 * time.Millisecond
	// taggedBytes is how much of an object's content goes into its tag.
	taggedBytes = 4 * core.KiB
)

// PutIf implements backend.Conditional: it writes the object only if that still has the given tag.
func (s *store) PutIf(ctx context.Context, name string, size core.Bytes, src backend.Source, tag backend.Tag) error {
	return s.put(ctx, name, size, src, func(temporary string) error {
		if lock := s.lock(ctx); lock != nil {
			defer lock.Close()
		}
		now, err := s.Stat(ctx, name)
		if err != nil && !fault.Is(err, fault.NotFound) {
			return err
		}
		if now.Tag != tag {
			return fault.New(fault.Conflict, "another writer has changed %q in the durable tier", name)
		}
		return s.publish(temporary, name)
	})
}

// lock returns nil where the lock cannot be had, as on a file system with no
// locks. The tag is then still compared just before the write, but a writer that
// comes between the two is missed.
func (s *store) lock(ctx context.Context) io.Closer {
	for began := time.Now(); ; {
		lock, err := disk.Lock(s.path(lockName))
		if !fault.Is(err, fault.Conflict) || time.Since(began) > lockWait || !pace.Sleep(ctx, lockPause) {
			return lock
		}
	}
}

// tag includes a sum of the first bytes, because a file's time may be too coarse
// to show a quick change. File data is never written on a condition, so it is not read.
func (s *store) tag(o backend.Object) (backend.Tag, error) {
	sum := crc32.NewIEEE()
	if !backend.IsData(o.Name) {
		file, err := os.Open(s.path(o.Name))
		if err != nil {
			return backend.Absent, err
		}
		_, err = io.Copy(sum, io.LimitReader(file, int64(taggedBytes)))
		if err = errors.Join(err, file.Close()); err != nil {
			return backend.Absent, err
		}
	}
	return backend.Tag(fmt.Sprintf("%d-%d-%08x", o.Size, o.ModTime.UnixNano(), sum.Sum32())), nil
}
