package metadata

import (
	"context"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/fault"
	"github.com/gleaner-grid/gleaner/internal/ranges"
)

const (
	flushesAtOnce = 4
	// flushDelay lets a quick run of appends or patches be flushed once.
	flushDelay    = time.Second
	maxFlushPause = 10 * time.Second
)

// flusher takes versions to the durable tier, oldest first. Its queue needs no
// storage: at a start it is every version whose record names no durable copy.
type flusher struct {
	service *Service
	wake    chan struct{}

	mu     sync.Mutex
	queue  []dueFlush
	known  map[core.VersionID]struct{} // queued or under way
	pause  time.Duration
	failed error
}

type dueFlush struct {
	id  core.VersionID
	due time.Time
}

func newFlusher(s *Service) *flusher {
	return &flusher{service: s, wake: make(chan struct{}, flushesAtOnce), known: map[core.VersionID]struct{}{}}
}

func (f *flusher) add(id core.VersionID) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if _, known := f.known[id]; !known {
		f.known[id] = struct{}{}
		f.push(id)
	}
}

func (f *flusher) push(id core.VersionID) {
	f.queue = append(f.queue, dueFlush{id, time.Now().Add(flushDelay)})
	select {
	case f.wake <- struct{}{}:
	default:
	}
}

func (f *flusher) pop() (next dueFlush, ok bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.queue) == 0 {
		f.queue = nil
		return next, false
	}
	next, f.queue = f.queue[0], f.queue[1:]
	return next, true
}

func (f *flusher) work(ctx context.Context) {
	for ctx.Err() == nil {
		next, ok := f.pop()
		if !ok {
			select {
			case <-f.wake:
			case <-ctx.Done():
			}
			continue
		}
		if sleep(ctx, time.Until(next.due)) {
			done, err := f.flush(ctx, next.id)
			if ctx.Err() == nil {
				sleep(ctx, f.finish(next.id, done, err))
			}
		}
	}
}

// flush is not done, yet has no error, while part of the version is offline.
func (f *flusher) flush(ctx context.Context, id core.VersionID) (done bool, err error) {
	s := f.service
	header, err := s.Header(ctx, id)
	if fault.Is(err, fault.NotFound) || (err == nil && header.Durable != nil) {
		return true, nil
	} else if err != nil {
		return false, err
	}
	pin := s.pin(id)
	if pin == nil {
		return true, nil
	}
	r := s.read(pin)
	defer r.Close()
	if reachable := r.Reachable(ctx, ranges.Of(0, r.Size())) == nil; !reachable {
		return false, nil
	}
	at, digests, err := s.opts.Tier.Flush(ctx, r.handle, r.Content())
	if err == nil {
		err = s.MarkDurable(context.WithoutCancel(ctx), id, at, digests)
	}
	f.note(err)
	return err == nil, err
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
	if f.failed = err; err == nil {
		f.pause = 0
	}
}

// finish returns how long the worker should rest.
func (f *flusher) finish(id core.VersionID, done bool, err error) time.Duration {
	f.mu.Lock()
	defer f.mu.Unlock()
	if done {
		delete(f.known, id)
	} else {
		f.push(id)
	}
	if err == nil {
		return 0
	}
	f.pause = min(maxFlushPause, f.pause+flushDelay/2)
	return f.pause
}

func (f *flusher) lastError() string {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.failed == nil {
		return ""
	}
	return f.failed.Error()
}

// sleep reports whether the time passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
