package recall

import (
	"context"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
	"github.com/gleaner-grid/gleaner/internal/text/units"
)

const (
	// window is how long recalls are gathered before a batch is made of them.
	window     = 500 * time.Millisecond
	maxBatch   = 1000
	maxBatches = 64

	// The pause between polls doubles from firstPause.
	firstPause      = time.Second
	maxAwaitedPause = time.Minute
	maxPause        = 15 * time.Minute
	// maxWait is above the two days that S3's slowest restore may take.
	maxWait = 72 * time.Hour
)

// attempt is one handing of an item to the archive.
type attempt struct {
	ctx    context.Context
	cancel context.CancelFunc
}

// Run works through the queue until ctx is done, and then saves what is left.
// It is called once.
func (q *Queue) Run(ctx context.Context) {
	var workers sync.WaitGroup
	defer q.save()
	defer workers.Wait()
	workers.Go(func() { q.keepSaved(ctx) })
	for {
		ready, nextDue := q.processDue()
		if !ready {
			select {
			case <-q.wake:
			case <-nextDue:
			case <-ctx.Done():
				return
			}
			continue
		}
		if !pace.Sleep(ctx, window) {
			return
		}
		q.processDue() // for the polls that fell due meanwhile
		if batch := q.takeBatch(ctx); len(batch) > 0 {
			workers.Go(func() {
				q.archive.Recall(ctx, batch)
				q.mu.Lock()
				defer q.mu.Unlock()
				q.batches--
				signal(q.wake)
			})
		}
	}
}

// processDue deals with what has fallen due, and reports whether a batch can be
// made. It can once every recall of the earlier batches has started. That keeps
// the order, and a hung recall does not leave the archive's other drives idle.
func (q *Queue) processDue() (ready bool, nextDue <-chan time.Time) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.later.Len() > 0 {
		if wait := time.Until(q.later.items[0].due); wait > 0 {
			nextDue = time.After(wait)
			break
		}
		if it := q.later.take(); it.ended() {
			q.forget(it)
		} else {
			q.ready.add(it)
		}
	}
	return q.ready.Len() > 0 && len(q.unstarted) == 0 && q.batches < maxBatches, nextDue
}

func (q *Queue) takeBatch(ctx context.Context) (batch []backend.Recall) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.ready.Len() > 0 && len(batch) < maxBatch {
		it := q.ready.take()
		own, cancel := context.WithCancel(ctx)
		at := &attempt{own, cancel}
		it.attempt, q.unstarted[it] = at, struct{}{}
		batch = append(batch, backend.Recall{
			Name: it.Object, Context: own,
			Started: func() { q.started(it, at) },
			Done:    func(err error) { q.done(it, at, err) },
		})
	}
	if len(batch) > 0 {
		q.batches++
	}
	return batch
}

// withdrawBackground takes back the background recalls that have not started,
// so that a reader does not wait behind a long batch of repair.
func (q *Queue) withdrawBackground() {
	for it := range q.unstarted {
		if !it.Awaited {
			q.detach(it)
			q.ready.add(it)
		}
	}
}

// detach ends an item's attempt. Any later report on that attempt is ignored:
// the archive may not reach that place in its batch for hours.
func (q *Queue) detach(it *item) {
	it.attempt.cancel()
	it.attempt = nil
	delete(q.unstarted, it)
}

func (q *Queue) started(it *item, at *attempt) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if it.attempt != at {
		return
	}
	if it.State == Queued {
		it.State = Running
	}
	delete(q.unstarted, it)
	signal(q.wake)
}

func (q *Queue) done(it *item, at *attempt, err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if it.attempt != at {
		return
	}
	defer signal(q.wake)
	stopping := at.ctx.Err() != nil
	q.detach(it)
	switch {
	case it.ended():
		q.retire(it)
	case err == nil:
		q.log.Debug().Str("object", it.Object).Dur("took", time.Since(it.Since)).Msg("recalled")
		q.forget(it)
	case fault.Is(err, fault.Pending):
		q.pollLater(it)
	case stopping:
		if it.State == Running {
			it.State = Queued
		}
		q.ready.add(it)
	default:
		q.fail(it, err)
	}
}

func (q *Queue) pollLater(it *item) {
	if it.State != Waiting {
		it.State, it.asked = Waiting, time.Now()
	}
	if time.Since(it.asked) > maxWait {
		q.fail(it, fault.New(fault.Unavailable, "the store has not restored the object in %s: check its own records", units.FormatDuration(maxWait)))
		return
	}
	it.pause = min(max(2*it.pause, firstPause), maxPause)
	if it.Awaited {
		it.pause = min(it.pause, maxAwaitedPause)
	}
	it.due = time.Now().Add(it.pause)
	q.later.add(it)
}

func (q *Queue) fail(it *item, err error) {
	q.log.Error().Err(err).Str("object", it.Object).Msg("a recall failed")
	q.end(it, Failed, err)
}
