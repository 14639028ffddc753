package recall

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/disk"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

const (
	format = 1
	// saveDelay gathers changes into one write. A crash loses at most that much.
	saveDelay = 100 * time.Millisecond
	saveRetry = 10 * time.Second
	// spareLines is how far the file may grow past twice the queue's length.
	spareLines = 1000
)

// stateFile is JSON Lines: a header, then records, of which an object's last
// counts. Changes are appended, and it is rewritten when most of it is stale.
type stateFile struct {
	path  string
	lines int // 0 until this run has written it whole
}

type header struct {
	Format int `json:"format"`
}

// record has no state if the recall has succeeded or failed. Failures are not
// kept, since a restart often follows a fix.
type record struct {
	Object  string    `json:"object"`
	State   State     `json:"state,omitempty"`
	Awaited bool      `json:"awaited,omitempty"`
	Since   time.Time `json:"since,omitzero"`
}

// load skips what is damaged: a forgotten recall is only asked for again.
func (q *Queue) load() error {
	data, err := os.ReadFile(q.file.path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return fault.Wrap(fault.Unavailable, err, "the queue of recalls cannot be read: check the file's disk and permissions")
	}
	first, rest, _ := bytes.Cut(data, []byte("\n"))
	var h header
	damaged := json.Unmarshal(first, &h) != nil
	if h.Format > format {
		return fault.New(fault.Conflict, "%s has format %d, and this Gleaner knows only up to %d; upgrade it", q.file.path, h.Format, format)
	}
	for line := range bytes.Lines(rest) {
		var r record
		switch {
		case json.Unmarshal(line, &r) != nil || backend.CheckName(r.Object) != nil:
			damaged = true
		case r.State == Queued || r.State == Cancelled:
			q.items[r.Object] = &item{Item: Item{Object: r.Object, State: r.State, Awaited: r.Awaited, Since: r.Since}}
		default:
			delete(q.items, r.Object)
		}
	}
	if damaged {
		q.log.Warn().Str("file", q.file.path).Msg("part of the saved queue of recalls is damaged; those recalls will be queued again when they are needed")
	}
	for _, it := range q.items {
		if it.Since.After(time.Now()) {
			it.Since = time.Now() // or a clock that was set back would prolong a hold
		}
		if it.ended() {
			q.retire(it)
		} else {
			q.ready.add(it)
		}
	}
	return nil
}

// markUnsaved has an object's record saved soon.
func (q *Queue) markUnsaved(name string) {
	q.unsaved[name] = struct{}{}
	signal(q.changed)
}

func (q *Queue) keepSaved(ctx context.Context) {
	for {
		select {
		case <-q.changed:
		case <-ctx.Done():
			return
		}
		if pace.Sleep(ctx, saveDelay) && !q.save() && pace.Sleep(ctx, saveRetry) {
			signal(q.changed)
		}
	}
}

func (q *Queue) save() bool {
	records, whole := q.takeUnsaved()
	err := q.file.write(records, whole)
	if err != nil {
		q.file.lines = 0
		q.log.Error().Err(err).Msg("the queue of recalls cannot be saved, and may not survive a restart")
	}
	return err == nil
}

func (q *Queue) takeUnsaved() (records []record, whole bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	whole = q.file.lines == 0 || q.file.lines+len(q.unsaved) > 2*len(q.items)+spareLines
	if whole {
		for name := range q.items {
			q.unsaved[name] = struct{}{}
		}
	}
	for name := range q.unsaved {
		switch it := q.items[name]; {
		case it != nil && it.State == Cancelled:
			records = append(records, record{name, Cancelled, it.Awaited, it.Since})
		case it != nil && it.State != Failed:
			records = append(records, record{name, Queued, it.Awaited, it.Since})
		case !whole:
			records = append(records, record{Object: name})
		}
	}
	q.unsaved = map[string]struct{}{}
	return records, whole
}

func (f *stateFile) write(records []record, whole bool) error {
	var text bytes.Buffer
	var err error
	out := json.NewEncoder(&text)
	if whole {
		f.lines, err = 1, errors.Join(out.Encode(header{format}), disk.MkdirAll(filepath.Dir(f.path), 0o700))
	}
	for _, r := range records {
		err = errors.Join(err, out.Encode(r))
	}
	f.lines += len(records)
	if err != nil || text.Len() == 0 {
		return err
	}
	if whole {
		return disk.WriteFile(f.path, text.Bytes(), 0o600)
	}
	file, err := os.OpenFile(f.path, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	_, err = file.Write(text.Bytes())
	return errors.Join(err, file.Sync(), file.Close())
}
