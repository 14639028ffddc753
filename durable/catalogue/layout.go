// Package catalogue keeps the journal of the namespace in the durable tier, and
// reads it back for a recovery. It knows the journal's objects, not what their
// lines mean.
//
// The journal is a snapshot and the segments numbered after it. head.json names
// the snapshot; the rest is found by counting, since tape cannot always be listed.
package catalogue

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/text/journal"
)

const (
	prefix   = "journal/"
	headName = prefix + "head.json"
)

type number uint64

type head struct {
	Format int `json:"format"`
	// Snapshot holds at least what the segments up to that number did.
	Snapshot number     `json:"snapshot"`
	Size     core.Bytes `json:"size"`
	// Stale is the snapshot before. It and its segments may still be there.
	Stale number `json:"stale,omitempty"`
}

func segmentName(n number) string  { return fmt.Sprintf("%ssegment-%012d.jsonl", prefix, n) }
func snapshotName(n number) string { return fmt.Sprintf("%ssnapshot-%012d.jsonl", prefix, n) }

// listed holds the highest numbers that a listing shows. They are 0 on a tape
// that cannot be listed.
type listed struct{ snapshot, segment number }

func list(ctx context.Context, b backend.Backend) (highest listed, err error) {
	err = b.List(ctx, prefix, func(o backend.Object) error {
		var n number
		if _, err := fmt.Sscanf(o.Name, prefix+"snapshot-%d.jsonl", &n); err == nil {
			highest.snapshot = max(highest.snapshot, n)
		} else if _, err := fmt.Sscanf(o.Name, prefix+"segment-%d.jsonl", &n); err == nil {
			highest.segment = max(highest.segment, n)
		}
		return nil
	})
	if fault.Is(err, fault.Unsupported) {
		err = nil
	}
	return highest, err
}

// findHead reads the head. If that is missing or damaged it returns one that names
// the last snapshot and has no Format. With no snapshot either it is fault.NotFound.
func findHead(ctx context.Context, b backend.Backend) (head, error) {
	h, err := readHead(ctx, b)
	if !fault.Is(err, fault.NotFound) && !fault.Is(err, fault.Corrupt) {
		return h, err
	}
	highest, err := list(ctx, b)
	if err == nil && highest.snapshot == 0 {
		err = fault.New(fault.NotFound, "%s has no journal", b)
	}
	return head{Snapshot: highest.snapshot}, err
}

func readHead(ctx context.Context, b backend.Backend) (head, error) {
	h, err := backend.ReadJSON[head](ctx, b, headName)
	if err == nil && h.Format > journal.Format {
		err = fault.New(fault.Unsupported, "the journal has format %d, and this Gleaner knows only up to %d; upgrade it", h.Format, journal.Format)
	}
	return h, err
}

var errEnough = errors.New("the header is enough")

// readMark returns how far the metadata had got when an object was written.
func readMark(ctx context.Context, b backend.Backend, name string) (mark core.Mark, found bool, err error) {
	body, err := b.Get(ctx, name, 0, backend.ToEnd)
	if fault.Is(err, fault.NotFound) {
		return mark, false, nil
	} else if err != nil {
		return mark, false, err
	}
	defer body.Close()
	err = journal.Read(body, func(line journal.Line) error {
		mark = line.Header.Mark
		return errEnough
	})
	if errors.Is(err, errEnough) {
		return mark, true, nil
	}
	return mark, true, fault.Wrap(fault.KindOf(err), err, "%s cannot be read", name)
}

// End returns how far the metadata had got when the journal was last written.
func End(ctx context.Context, b backend.Backend) (core.Mark, error) {
	h, err := findHead(ctx, b)
	if err != nil {
		return core.Mark{}, err
	}
	_, mark, err := findEnd(ctx, b, h)
	return mark, err
}

// findEnd returns the number and mark of the last object, in a few reads.
func findEnd(ctx context.Context, b backend.Backend, h head) (last number, mark core.Mark, err error) {
	last = h.Snapshot
	for step, growing := number(1), true; step > 0; {
		next, found, err := readMark(ctx, b, segmentName(last+step))
		if err != nil && !fault.Is(err, fault.Corrupt) {
			return 0, mark, err
		}
		growing = growing && found
		if found {
			last, mark = last+step, next
		}
		if growing {
			step *= 2
		} else {
			step /= 2
		}
	}
	if last == h.Snapshot {
		if mark, _, err = readMark(ctx, b, snapshotName(last)); fault.Is(err, fault.Corrupt) {
			err = nil
		}
	}
	return last, mark, err
}

// spool holds an object on the local disk: its size must be known before it is
// sent, and no snapshot of the metadata should stay open while it is.
type spool struct {
	*os.File
	size core.Bytes
}

func newSpool(dir string, write func(io.Writer) error) (*spool, error) {
	file, err := os.CreateTemp(dir, "journal-")
	if err != nil {
		return nil, err
	}
	s := &spool{File: file}
	if err := write(file); err != nil {
		s.discard()
		return nil, err
	}
	size, err := file.Seek(0, io.SeekCurrent)
	s.size = core.Bytes(size)
	return s, err
}

func (s *spool) reader() io.Reader { return io.NewSectionReader(s, 0, int64(s.size)) }

// open is a backend.Source.
func (s *spool) open(context.Context) (io.ReadCloser, error) { return io.NopCloser(s.reader()), nil }

func (s *spool) discard() {
	_ = s.Close()
	_ = os.Remove(s.Name())
}
