package catalogue

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/text/journal"
)

// Source is the metadata.
type Source interface {
	// Change is the last change made, and Journaled the last passed to Exported.
	Change() core.Change
	Journaled(ctx context.Context) (core.Change, error)
	// Export emits a header, and then what changed since Exported, or everything.
	Export(ctx context.Context, whole bool, emit func(journal.Line) error) error
	Exported(ctx context.Context, through core.Change) error
	Records(ctx context.Context) (map[string]json.RawMessage, error)
	// Witness reports whether a mark is in the metadata's past.
	Witness(who string, m core.Mark) bool
}

// Options configure a Writer.
type Options struct {
	// TookOver is true if another server may have been writing until just now.
	TookOver bool
	Backend  backend.Backend
	// Prepare must succeed before the back end is changed.
	Prepare func(context.Context) error
	// Behind, if not nil, is told that the journal lacks changes that it once had,
	// so that other objects may be missing too. The journal is written anew only after it succeeds.
	Behind func(context.Context) error
	// CheckEvery is how often an idle writer makes sure that the journal is still there; 0 is never.
	CheckEvery time.Duration
	Source     Source
	Cluster    core.ClusterID
	Era        core.Era
	// Every is the time between segments.
	Every time.Duration
	// WorkDir takes temporary files.
	WorkDir string
	Log     zerolog.Logger
}

const (
	// A new snapshot is due when the segments weigh as much as the last one, so
	// that snapshots cost no more than the changes do. Each segment weighs
	// segmentWeight more than its bytes, for being an object.
	segmentWeight = 64 * core.KiB
	leastWeight   = 16 * core.MiB
	// finalSyncTime bounds the writing of the last segment when the server stops.
	finalSyncTime = 20 * time.Second
)

type records = map[string]json.RawMessage

// Writer keeps the journal up with the metadata.
type Writer struct {
	opts Options
	// holds is one more than the number of the last change in the journal, or 0
	// if that is not known.
	holds  atomic.Uint64
	failed atomic.Pointer[error]
	// compacting is held through a snapshot; it is taken before lock.
	compacting sync.Mutex

	// lock guards the fields below. It is a channel so that a wait for it can be cancelled.
	lock         chan struct{}
	found, begun bool
	head         head
	last         number
	weight       core.Bytes
	records      records
	// checked is when the journal's end was last seen or written.
	checked time.Time
}

// NewWriter returns a writer that has not yet looked at the journal.
func NewWriter(o Options) *Writer { return &Writer{opts: o, lock: make(chan struct{}, 1)} }

// Holds reports whether the journal has every change up to this one.
func (w *Writer) Holds(change core.Change) bool { return w.holds.Load() > uint64(change) }

// Err returns why the journal is behind, or nil.
func (w *Writer) Err() error {
	if err := w.failed.Load(); err != nil {
		return *err
	}
	return nil
}

// IsForeign reports whether the journal was last found to have changes that the metadata lacks.
func (w *Writer) IsForeign() bool { return errors.Is(w.Err(), errForeign) }

// Run writes segments and snapshots until ctx ends, and then a last segment.
func (w *Writer) Run(ctx context.Context) {
	var compactor sync.WaitGroup
	compactor.Go(func() { w.every(ctx, w.compact) })
	w.every(ctx, w.Sync)
	compactor.Wait()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), finalSyncTime)
	defer cancel()
	if w.Err() == nil {
		_ = w.Sync(ctx) // it has logged why not
	}
}

func (w *Writer) every(ctx context.Context, work func(context.Context) error) {
	tick := time.NewTicker(w.opts.Every)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
			if err := work(ctx); err != nil {
				w.opts.Log.Debug().Err(err).Msg("journal")
			}
		}
	}
}

func (w *Writer) withLock(ctx context.Context, work func() error) error {
	select {
	case w.lock <- struct{}{}:
		defer func() { <-w.lock }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	err := work()
	switch was := w.Err(); {
	case ctx.Err() != nil:
		return err
	case err != nil && was == nil:
		w.opts.Log.Error().Err(err).Msg("the journal is not reaching the durable tier; it is tried again")
	case err == nil && was != nil:
		w.opts.Log.Info().Msg("the journal is reaching the durable tier again")
	}
	w.failed.Store(&err)
	return err
}

// Sync returns nil once the journal has every change made before the call.
// Callers that wait at the same time share a segment.
func (w *Writer) Sync(ctx context.Context) error {
	wanted := w.opts.Source.Change()
	return w.withLock(ctx, func() error {
		if !w.found {
			if err := w.find(ctx, false); err != nil {
				return err
			}
		} else if w.opts.CheckEvery > 0 && time.Since(w.checked) >= w.opts.CheckEvery {
			if err := w.checkEnd(ctx); err != nil {
				return err
			}
		}
		now, err := w.opts.Source.Records(ctx)
		if err != nil {
			return err
		}
		if maps.EqualFunc(now, w.records, slices.Equal) {
			if w.Holds(wanted) {
				return nil
			}
			now = nil
		}
		// A former leader that was in the middle of a write may yet overwrite the new
		// leader's first segment. So the first is written twice, and only the second counts.
		if w.opts.TookOver && !w.begun {
			if err := w.writeSegment(ctx, now, false); err != nil {
				return err
			}
			w.begun = true
		}
		return w.writeSegment(ctx, now, true)
	})
}

// Restart writes the journal anew from the metadata, whatever it held.
func (w *Writer) Restart(ctx context.Context) error {
	w.compacting.Lock()
	defer w.compacting.Unlock()
	return w.withLock(ctx, func() error { return w.find(ctx, true) })
}

var errForeign = fault.New(fault.Conflict, "the journal has changes that this metadata lacks, and is left as it is: is this an old copy?")

// find locates the journal's end, to go on from there. It starts the journal
// anew, with a snapshot, if it lacks changes that it was thought to have.
func (w *Writer) find(ctx context.Context, force bool) (err error) {
	w.found = false
	if err := w.opts.Prepare(ctx); err != nil {
		return err
	}
	var mark core.Mark
	if w.head, err = findHead(ctx, w.opts.Backend); err == nil {
		w.last, mark, err = findEnd(ctx, w.opts.Backend, w.head)
	} else if fault.Is(err, fault.NotFound) {
		err = nil
	}
	if err != nil {
		return err
	}
	if mark != (core.Mark{}) && !force && !w.opts.Source.Witness("the durable tier's journal", mark) {
		return errForeign
	}
	journaled, err := w.opts.Source.Journaled(ctx)
	if err != nil {
		return err
	}
	if mark.Change < journaled && w.opts.Behind != nil {
		w.holds.Store(0)
		if err := w.opts.Behind(ctx); err != nil {
			return err
		}
	}
	w.weight = core.Bytes(w.last-w.head.Snapshot) * segmentWeight
	if mark == (core.Mark{}) || mark.Change < journaled || force || w.head.Format == 0 {
		// Number the new snapshot well past any segments that a gap in the numbers
		// may hide.
		highest, err := list(ctx, w.opts.Backend)
		if err != nil {
			return err
		}
		w.last = max(w.last, highest.snapshot, highest.segment)
		if w.last > 0 {
			w.last += gapStep
		}
		w.last++
		if w.head, mark.Change, err = w.snapshot(ctx, w.head, w.last, nil); err != nil {
			return err
		}
		if err := w.opts.Source.Exported(ctx, mark.Change); err != nil {
			return err
		}
	}
	w.holds.Store(uint64(mark.Change) + 1)
	w.found, w.records, w.checked = true, nil, time.Now()
	return nil
}

// export spools the metadata's lines, and returns the change that they reach.
func (w *Writer) export(ctx context.Context, whole bool, registry records) (s *spool, change core.Change, err error) {
	s, err = newSpool(w.opts.WorkDir, func(file io.Writer) error {
		return journal.Write(file, func(emit func(journal.Line) error) error {
			err := w.opts.Source.Export(ctx, whole, func(line journal.Line) error {
				if h := line.Header; h != nil {
					h.Format, h.Cluster, h.Era, h.Written, change = journal.Format, w.opts.Cluster, w.opts.Era, time.Now().UTC(), h.Change
				}
				return emit(line)
			})
			if err != nil || registry == nil {
				return err
			}
			return emit(journal.Line{Registry: registry})
		})
	})
	return s, change, err
}

func (w *Writer) writeSegment(ctx context.Context, registry records, counts bool) error {
	if err := w.checkEnd(ctx); err != nil {
		return err
	}
	s, change, err := w.export(ctx, false, registry)
	if err != nil {
		return err
	}
	defer s.discard()
	if err := backend.PutIf(ctx, w.opts.Backend, segmentName(w.last+1), s.size, s.open, backend.Absent); err != nil {
		return err
	}
	w.last, w.weight = w.last+1, w.weight+s.size+segmentWeight
	if !counts {
		return nil
	}
	if registry != nil {
		w.records = registry
	}
	w.holds.Store(uint64(change) + 1)
	return w.opts.Source.Exported(context.WithoutCancel(ctx), change)
}

// checkEnd finds the journal's end afresh, unless it is where we left it.
func (w *Writer) checkEnd(ctx context.Context) error {
	moved, err := w.endMoved(ctx)
	if moved {
		return w.find(ctx, false)
	} else if err == nil {
		w.checked = time.Now()
	}
	return err
}

func (w *Writer) endMoved(ctx context.Context) (bool, error) {
	// A segment after the last is ours, from an attempt that seemed to fail, or else another server's.
	if _, taken, err := readMark(ctx, w.opts.Backend, segmentName(w.last+1)); taken || err != nil {
		return taken, err
	}
	// Another server's segments may have been compacted away, or the head set back.
	h, err := readHead(ctx, w.opts.Backend)
	if fault.Is(err, fault.NotFound) || fault.Is(err, fault.Corrupt) {
		return true, nil
	} else if err != nil {
		return false, err
	}
	if h.Snapshot > w.last || h.Snapshot < w.head.Snapshot {
		return true, nil
	}
	// The last segment is gone if the tier was put back to an older copy.
	if w.last == h.Snapshot {
		return false, nil
	}
	_, found, err := readMark(ctx, w.opts.Backend, segmentName(w.last))
	if found {
		return false, nil
	}
	return err == nil, err
}
