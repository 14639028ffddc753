package metadata

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/fault"
	"github.com/gleaner-grid/gleaner/internal/pace"
	"github.com/gleaner-grid/gleaner/internal/ranges"
)

const (
	flushesAtOnce = 4
	// flushDelay lets a quick run of appends or patches be flushed once.
	flushDelay    = time.Second
	maxFlushPause = 10 * time.Second

	// On tape, files below smallFile go into bundles. A bundle is written when it
	// has bundleBytes or bundleFiles, or its first file has waited Options.BundleWait.
	smallFile   = 256 * core.MiB
	bundleBytes = 4 * core.GiB
	bundleFiles = 10000
)

// flusher takes versions to the durable tier, oldest first. Its queues need no
// storage: at a start they hold every version whose record names no durable copy.
type flusher struct {
	service *Service

	mu            sync.Mutex
	single, small flushQueue
	known         map[core.VersionID]struct{} // queued or under way
	// stuck holds the versions that wait for a benefactor, and stuckTotal their
	// size. Slowing writers would not help those.
	stuck      map[core.VersionID]struct{}
	stuckTotal core.Bytes
	pause      time.Duration
	failed     error
}

type flushQueue struct {
	items []dueFlush
	bytes core.Bytes
	wake  chan struct{}
	// wait is how long the first item waits, and most how many go at once.
	wait time.Duration
	most int
}

type dueFlush struct {
	id    core.VersionID
	size  core.Bytes
	since time.Time
}

func newFlusher(s *Service) *flusher {
	return &flusher{
		service: s, known: map[core.VersionID]struct{}{}, stuck: map[core.VersionID]struct{}{},
		single: flushQueue{wake: make(chan struct{}, flushesAtOnce), wait: flushDelay, most: 1},
		small:  flushQueue{wake: make(chan struct{}, 1), wait: s.opts.BundleWait, most: bundleFiles},
	}
}

func (f *flusher) run(ctx context.Context) {
	var workers sync.WaitGroup
	for range flushesAtOnce {
		workers.Go(func() { f.work(ctx, &f.single) })
	}
	f.work(ctx, &f.small)
	workers.Wait()
}

func (f *flusher) add(id core.VersionID, size core.Bytes) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if _, known := f.known[id]; known {
		return
	}
	f.known[id] = struct{}{}
	if size < smallFile && f.service.opts.BundleWait > 0 {
		f.small.push(id, size)
	} else {
		f.single.push(id, size)
	}
}

func (q *flushQueue) push(id core.VersionID, size core.Bytes) {
	q.items, q.bytes = append(q.items, dueFlush{id, size, time.Now()}), q.bytes+size
	select {
	case q.wake <- struct{}{}:
	default:
	}
}

// take returns what is due, or else how long until something may be.
func (f *flusher) take(q *flushQueue) (batch []dueFlush, wait time.Duration) {
	pressed := f.service.backlogIsOver()
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(q.items) == 0 {
		q.items = nil
		return nil, time.Hour
	}
	waited := time.Since(q.items[0].since)
	full := q.most > 1 && (pressed || len(q.items) >= q.most || q.bytes >= bundleBytes) && waited >= flushDelay
	if waited < q.wait && !full {
		return nil, min(q.wait-waited, flushDelay)
	}
	var bytes core.Bytes
	for len(q.items) > 0 && len(batch) < q.most && bytes < bundleBytes {
		batch, bytes, q.items = append(batch, q.items[0]), bytes+q.items[0].size, q.items[1:]
	}
	q.bytes -= bytes
	return batch, 0
}

func (f *flusher) work(ctx context.Context, q *flushQueue) {
	for ctx.Err() == nil {
		batch, wait := f.take(q)
		if len(batch) == 0 {
			select {
			case <-q.wake:
			case <-time.After(wait):
			case <-ctx.Done():
			}
			continue
		}
		later, err := f.flush(ctx, batch)
		if ctx.Err() == nil {
			pace.Sleep(ctx, f.finish(q, batch, later, err))
		}
	}
}

// flush stores a batch as one object. later holds the versions of which a part
// is offline; after an error, all are to be tried again.
func (f *flusher) flush(ctx context.Context, batch []dueFlush) (later map[core.VersionID]bool, err error) {
	s := f.service
	later = map[core.VersionID]bool{}
	var items []core.Flush
	for _, due := range batch {
		pin := s.pin(due.id)
		if pin == nil {
			continue
		}
		r := s.read(pin)
		defer r.Close()
		if terms := s.Fleet.Terms(due.id); terms.Durable != nil || terms.Scratch || (terms.Origin != nil && !terms.AwaitsFlush()) {
			continue
		} else if terms.Origin != nil { // an origin's outage is not the tier's
			if later[due.id] = r.fetchAll(ctx) != nil; later[due.id] {
				continue
			}
		}
		if later[due.id] = r.Reachable(ctx, ranges.Of(0, r.Size())) != nil; !later[due.id] {
			items = append(items, core.Flush{Handle: r.handle, Version: r.Content()})
		}
	}
	if len(items) == 0 {
		return later, nil
	}
	name := items[0].Version.ID
	if len(items) > 1 {
		name = s.newVersionID()
	}
	defer s.writing.hold(name)()
	flushed, err := s.opts.Tier.Flush(ctx, name, items)
	if err == nil {
		errs := make([]error, len(items))
		var marks sync.WaitGroup // all at once, so that they share commits
		for i, item := range items {
			marks.Go(func() {
				errs[i] = s.MarkDurable(context.WithoutCancel(ctx), item.Version.ID, flushed[i].Copy, flushed[i].Digests)
			})
		}
		marks.Wait()
		err = errors.Join(errs...)
	}
	if err == nil && len(items) > 1 {
		// Only the journal says what is in a bundle. It logs why it cannot, and tries again.
		_ = s.syncJournal(ctx)
	}
	f.note(err)
	return later, err
}

// fetchAll has every chunk of an imported version seen, and its checksum saved.
func (r *reading) fetchAll(ctx context.Context) error {
	_, err := r.Warm(ctx)
	if err == nil {
		_, err = r.Adler(ctx)
	}
	if err != nil {
		return err
	}
	return r.service.saveSums(ctx, r.Content().ID)
}

// note logs only changes, so that an outage is two lines.
func (f *flusher) note(err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch log := f.service.opts.Log; {
	case fault.Is(err, fault.Interrupted):
		return
	case err != nil && f.failed == nil:
		log.Error().Err(err).Msg("files are not reaching the durable tier; they stay on the benefactors, and it is tried again")
	case err == nil && f.failed != nil:
		log.Info().Msg("files are reaching the durable tier again")
	}
	f.service.Fleet.FlushFailing(err != nil)
	if f.failed = err; err == nil {
		f.pause = 0
	}
}

// finish returns how long the worker should rest.
func (f *flusher) finish(q *flushQueue, batch []dueFlush, later map[core.VersionID]bool, err error) time.Duration {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, due := range batch {
		if _, was := f.stuck[due.id]; was {
			delete(f.stuck, due.id)
			f.stuckTotal -= due.size
		}
		if later[due.id] {
			f.stuck[due.id], f.stuckTotal = struct{}{}, f.stuckTotal+due.size
		}
		// Its terms may have changed while it was known, and so not been queued.
		if terms := f.service.Fleet.Terms(due.id); err != nil || later[due.id] || terms.AwaitsFlush() {
			q.push(due.id, due.size)
		} else {
			delete(f.known, due.id)
		}
	}
	if err == nil {
		return 0
	}
	f.pause = min(maxFlushPause, f.pause+flushDelay/2)
	return f.pause
}

func (f *flusher) stuckBytes() core.Bytes {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.stuckTotal
}

func (f *flusher) lastError() string {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.failed == nil {
		return ""
	}
	return f.failed.Error()
}
