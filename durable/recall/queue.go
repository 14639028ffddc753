// Package recall queues the recalls of an archive's offline objects: it gathers
// and orders them, polls for them, and keeps them across restarts. It knows
// nothing of files, nor of how an archive does its work.
package recall

import (
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

const (
	// Background recalls leave room for those that someone waits for.
	maxBackground = 100_000
	maxItems      = maxBackground + 10_000

	// How long Want goes on reporting a failed or cancelled recall before it queues another.
	awaitedHold   = 3 * time.Second
	failedHold    = 10 * time.Minute
	cancelledHold = 24 * time.Hour
)

// State is how far a recall has come. One that succeeds leaves the queue.
type State string

// The states.
const (
	Queued    State = "queued"
	Running   State = "running"
	Waiting   State = "waiting" // the store is restoring it, and is polled
	Failed    State = "failed"
	Cancelled State = "cancelled"
)

// Item describes one recall.
type Item struct {
	Object string
	State  State
	// Awaited says that a reader has asked for it, and not only repair.
	Awaited bool
	// Since is when it was queued or, if it has failed or was cancelled, when that was.
	Since time.Time
	// Error is for operators: it may hold what the site's commands printed.
	Error string
}

type item struct {
	Item
	cause   error
	attempt *attempt  // while the archive has it
	asked   time.Time // when the store first took the request
	pause   time.Duration
	due     time.Time // its next poll, or the end of its hold

	heap  *itemHeap // the one that it is in, if any
	index int
}

func (it *item) ended() bool { return it.State == Failed || it.State == Cancelled }

// Queue is safe for concurrent use.
type Queue struct {
	archive backend.Archive
	log     zerolog.Logger
	file    stateFile
	wake    chan struct{}
	changed chan struct{}

	mu    sync.Mutex
	items map[string]*item
	// An item is in ready, in later, or with the archive.
	ready, later itemHeap
	unstarted    map[*item]struct{} // with the archive, whose turn has not come
	batches      int
	unsaved      map[string]struct{}
}

// Open returns the queue that was saved at statePath, or an empty one.
func Open(a backend.Archive, statePath string, log zerolog.Logger) (*Queue, error) {
	q := &Queue{
		archive: a, log: log, file: stateFile{path: statePath},
		wake: make(chan struct{}, 1), changed: make(chan struct{}, 1),
		items: map[string]*item{}, unstarted: map[*item]struct{}{}, unsaved: map[string]struct{}{},
		ready: itemHeap{compare: compareItems},
		later: itemHeap{compare: func(a, b *item) int { return a.due.Compare(b.due) }},
	}
	return q, q.load()
}

// Want asks for an object to be recalled. It never blocks or returns nil: it is
// fault.Pending while the recall is queued or under way. After a failure or a
// cancel it is fault.Unavailable for a while, and then queues a new recall. That
// takes seconds if awaited is set, so that each waiting reader learns of the
// failure, and otherwise long enough that repair does not undo a cancel.
func (q *Queue) Want(name string, awaited bool) error {
	if err := backend.CheckName(name); err != nil {
		return err
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	it, known := q.items[name]
	switch {
	case !known && (len(q.items) >= maxItems || !awaited && len(q.items) >= maxBackground):
		return fault.New(fault.Unavailable, "%d recalls are queued already; try again later", len(q.items))
	case known && it.ended() && (it.attempt != nil || time.Since(it.Since) < hold(it.State, awaited)):
		if it.State == Cancelled {
			return fault.New(fault.Unavailable, "an operator cancelled the recall of this data; try again later")
		}
		return fault.Wrap(fault.Unavailable, it.cause, "the recall of this data failed; try again later, or ask the operator")
	case !known || it.ended():
		if known {
			it.removeFromHeap()
		}
		it = &item{Item: Item{Object: name, State: Queued, Awaited: awaited, Since: time.Now()}}
		q.items[name] = it
		q.advance(it)
	case awaited && !it.Awaited:
		it.removeFromHeap()
		it.Awaited = true
		q.advance(it)
	}
	return fault.New(fault.Pending, "the data is being recalled from tape or an archive; try again later")
}

func hold(end State, awaited bool) time.Duration {
	switch {
	case awaited:
		return awaitedHold
	case end == Cancelled:
		return cancelledHold
	}
	return failedHold
}

// advance queues a recall that is new, or newly awaited.
func (q *Queue) advance(it *item) {
	if it.attempt == nil {
		q.ready.add(it)
	}
	if it.Awaited && it.State == Queued {
		q.withdrawBackground()
	}
	q.markUnsaved(it.Object)
	signal(q.wake)
}

// List returns every recall, awaited ones first and otherwise in the order written.
func (q *Queue) List() []Item {
	q.mu.Lock()
	all := make([]Item, 0, len(q.items))
	for _, it := range q.items {
		all = append(all, it.Item)
	}
	q.mu.Unlock()
	slices.SortFunc(all, compare)
	return all
}

// Cancel ends a recall, and kills any command that runs for it. It is
// fault.NotFound if List does not show the object.
func (q *Queue) Cancel(name string) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	it, ok := q.items[name]
	if !ok {
		return fault.New(fault.NotFound, "%.80q is not being recalled; see `gleaner recall list`", name)
	}
	if _, unstarted := q.unstarted[it]; unstarted {
		q.detach(it)
	} else if it.attempt != nil {
		it.attempt.cancel()
	}
	q.end(it, Cancelled, nil)
	return nil
}

func (q *Queue) end(it *item, state State, cause error) {
	it.State, it.Since, it.cause, it.Error = state, time.Now(), cause, ""
	if cause != nil {
		it.Error = cause.Error()
	}
	it.removeFromHeap()
	if it.attempt == nil {
		q.retire(it)
	}
	q.markUnsaved(it.Object)
	signal(q.wake)
}

// retire schedules an ended recall to be forgotten when its hold is over.
func (q *Queue) retire(it *item) {
	it.due = it.Since.Add(hold(it.State, false))
	q.later.add(it)
}

func (q *Queue) forget(it *item) {
	delete(q.items, it.Object)
	q.markUnsaved(it.Object)
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
