package metadata

import (
	"container/heap"
	"context"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

const (
	// On tape, files below smallFile go into bundles. A bundle is written when it
	// has bundleBytes or bundleFiles, or its first file has waited Options.BundleWait.
	smallFile   = 256 * core.MiB
	bundleBytes = 4 * core.GiB
	bundleFiles = 10000
	// quickFailures is how often a small file may fail before it queues with the large ones.
	quickFailures = 3
)

// flusher takes versions to the durable tier, each when it is due. Its queues need
// no storage: at a start they hold every version whose record names no durable copy.
type flusher struct {
	service *Service

	mu   sync.Mutex
	jobs map[core.VersionID]*flushJob
	// Each job that is not under way is in one queue. Small files go in quick, which has a worker of its own, so that large
	// and failing files (slow) cannot delay them. bundled has the small files for tape. A job that is held back waits in
	// held until it is due. idle has flushed files whose pacing is remembered in case they change again.
	quick, slow, bundled, held, idle flushQueue
	// edits holds the appends and patches that are being committed, by their new versions.
	edits map[core.VersionID]edit
	// pushed is closed and replaced when a worker may have something new to take.
	pushed chan struct{}
	// backlog is the sum of the jobs' weights.
	backlog core.Bytes
	flushHealth
}

// flushJob is a version that awaits its flush. If an append or a patch replaces
// the version without putting it in the trash, the new version takes over the
// job.
type flushJob struct {
	id core.VersionID
	pacing
	due   time.Time
	queue *flushQueue
	index int
	// attempt is nil unless a flush is under way, which may be of an earlier version.
	attempt *flushAttempt
	failure *jobFailure
	weight  core.Bytes
	// editors counts the edits in progress that build on this version. The job is kept while there are any, even if the
	// version is gone.
	editors int
	// unwanted is set when its version no longer awaits a flush, and expedited when it must not be held back.
	unwanted, expedited bool
	// mostlyHoles tells that the version is mostly holes. It is not set before
	// the first attempt.
	mostlyHoles bool
	// inTrash tells that a patch has put an earlier version of the file in the
	// trash since the last flush.
	inTrash bool
}

// edit is an append or a patch.
type edit struct {
	// base is the job of the version that the edit builds on. It is nil if the
	// tier has that version and its job has been forgotten.
	base    *flushJob
	written core.Bytes
	// trashes tells that the version built on goes to the trash, and is flushed in its own right.
	trashes bool
}

func newFlusher(s *Service) *flusher {
	return &flusher{
		service: s, jobs: map[core.VersionID]*flushJob{}, edits: map[core.VersionID]edit{}, pushed: make(chan struct{}),
		flushHealth: flushHealth{failing: map[*flushJob]struct{}{}},
	}
}

// expect tells the flusher that version id is about to be committed. It changes some bytes of base, or with extends set
// only adds to it. dropBase says that base should be dropped rather than put in the trash. That is so after an append,
// and for the intermediate states of a run of patches, each of which would otherwise have to be flushed whole. The
// caller calls done after the commit.
func (f *flusher) expect(id, base core.VersionID, written core.Bytes, extends bool) (dropBase bool, done func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	j := f.jobs[base]
	dropBase = extends || (j != nil && j.inTrash && j.heldBack() && !j.unwanted && (j.attempt == nil || !j.attempt.has(base)))
	if j != nil {
		j.editors++
	}
	f.edits[id] = edit{base: j, written: written, trashes: !dropBase}
	return dropBase, func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		delete(f.edits, id)
		if j == nil {
			return
		}
		j.editors--
		if j.unwanted {
			f.schedule(j)
		}
	}
}

// track queues a version for the flush, or takes it out, as its record requires.
func (f *flusher) track(v namespace.Stored) {
	if f.service.opts.Tier == nil || v.State == namespace.StateRetired || !termsOf(v).AwaitsFlush() {
		f.untrack(v.ID)
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	j := f.jobs[v.ID]
	switch {
	case j == nil:
		j = f.jobFor(v.Version)
	case j.unwanted: // its durable copy has been lost, or it is no longer scratch
		j.dequeue()
		j.unwanted, j.pacing = false, pacing{size: v.Size, unflushed: v.Size, first: time.Now()}
	case v.State != namespace.StateTrashed:
		return
	}
	if v.State == namespace.StateTrashed {
		j.expedited = true // it cannot change any more
		if j.mostlyHoles {
			f.clearFailure(j)
			j.stop()
		}
	}
	f.schedule(j)
}

// jobFor returns the job of a version that has none yet.
func (f *flusher) jobFor(v core.Version) *flushJob {
	j, now := &flushJob{}, time.Now()
	e, edited := f.edits[v.ID]
	switch {
	case !edited:
		j.unflushed, j.first = v.Size, now
	case e.base == nil:
	case e.trashes:
		j.last, j.gap, j.hold = e.base.last, e.base.gap, e.base.hold
	default:
		j = e.base
		f.remove(j)
	}
	if edited {
		delete(f.edits, v.ID)
		j.change(now, e.written, f.service.opts.RewriteWait)
		j.inTrash = j.inTrash || e.trashes
	}
	j.id, j.size, j.unwanted = v.ID, v.Size, false
	f.jobs[j.id] = j
	return j
}

// untrack notes that a version needs no flush, and stops any that is under way.
func (f *flusher) untrack(id core.VersionID) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if j := f.jobs[id]; j != nil && !j.unwanted {
		j.unwanted = true
		f.schedule(j)
	}
}

// stop cancels the job's flush, unless that is of a bundle which holds other files too.
func (j *flushJob) stop() {
	if j.attempt != nil && len(j.attempt.items) == 1 {
		j.attempt.cancel()
	}
}

// expedite makes all that is held back due now, because only what is durable can be evicted.
func (f *flusher) expedite() {
	f.mu.Lock()
	defer f.mu.Unlock()
	for f.held.Len() > 0 {
		j := f.held.jobs[0]
		j.expedited = true
		f.schedule(j)
	}
}

// schedule moves a job to the queue that its state calls for. Call it after every change to a job.
func (f *flusher) schedule(j *flushJob) {
	j.dequeue()
	f.updateBacklog(j)
	longest := f.service.opts.RewriteWait
	switch {
	case j.unwanted && j.editors > 0: // the next version may take it over
	case j.unwanted && j.attempt != nil:
		j.stop()
	case j.attempt != nil:
	case j.unwanted && j.first.IsZero() && time.Since(j.last) < longest:
		f.idle.add(j, j.last.Add(longest))
	case j.unwanted:
		f.clearFailure(j)
		f.remove(j)
	case j.failure != nil:
		f.enqueue(f.queueFor(j), j, j.failure.retry)
	case j.expedited || !j.heldBack():
		f.enqueue(f.queueFor(j), j, j.first.Add(flushDelay))
	default:
		f.enqueue(&f.held, j, j.pacing.due(longest))
	}
}

func (f *flusher) remove(j *flushJob) {
	j.dequeue()
	if f.jobs[j.id] == j {
		delete(f.jobs, j.id)
	}
}

func (f *flusher) queueFor(j *flushJob) *flushQueue {
	switch {
	case j.size >= smallFile:
		return &f.slow
	case f.service.opts.BundleWait > 0 && (j.failure == nil || !j.failure.breaksBundle):
		return &f.bundled
	case j.failure != nil && j.failure.count >= quickFailures:
		return &f.slow
	}
	return &f.quick
}

func (f *flusher) enqueue(q *flushQueue, j *flushJob, due time.Time) {
	q.add(j, due)
	if j.index == 0 {
		close(f.pushed)
		f.pushed = make(chan struct{})
	}
}

// advance moves on the jobs whose time in held or idle is over.
func (f *flusher) advance(now time.Time) {
	for f.held.untilDue(now) <= 0 {
		j := f.held.jobs[0]
		j.dequeue()
		f.enqueue(f.queueFor(j), j, j.due)
	}
	for f.idle.untilDue(now) <= 0 {
		f.remove(f.idle.jobs[0])
	}
}

// take begins an attempt at what has been due longest in these queues. If nothing
// is, it returns how long to wait, and a channel that ends the wait early.
func (f *flusher) take(ctx context.Context, queues []*flushQueue) (*flushAttempt, time.Duration, <-chan struct{}) {
	pressed := f.backlogIsOver()
	f.mu.Lock()
	defer f.mu.Unlock()
	now := time.Now()
	f.advance(now)
	q := queues[0]
	for _, other := range queues[1:] {
		if other.untilDue(now) < q.untilDue(now) {
			q = other
		}
	}
	wait, most := q.untilDue(now), 1
	if q == &f.bundled && q.Len() > 0 {
		most = bundleFiles
		if !pressed && q.Len() < bundleFiles && q.bytes < bundleBytes {
			wait = min(wait+f.service.opts.BundleWait-flushDelay, flushDelay) // it may fill meanwhile
		}
	}
	if wait > 0 {
		return nil, min(wait, f.held.untilDue(now)), f.pushed
	}
	a := &flushAttempt{began: now}
	a.ctx, a.cancel = context.WithCancel(ctx)
	for bytes := core.Bytes(0); len(a.items) < most && bytes < bundleBytes && q.untilDue(now) <= flushDelay; {
		j := q.jobs[0]
		j.dequeue()
		j.attempt, a.items, bytes = a, append(a.items, &flushItem{job: j, id: j.id, before: j.pacing}), bytes+j.size
	}
	return a, 0, nil
}

// flushQueue is a heap of jobs, with the one that is due first on top.
type flushQueue struct {
	jobs  []*flushJob
	bytes core.Bytes
}

func (q *flushQueue) add(j *flushJob, due time.Time) {
	j.due, j.queue = due, q
	heap.Push(q, j)
}

func (j *flushJob) dequeue() {
	if j.queue != nil {
		heap.Remove(j.queue, j.index)
		j.queue = nil
	}
}

func (q *flushQueue) untilDue(now time.Time) time.Duration {
	if len(q.jobs) == 0 {
		return time.Hour
	}
	return q.jobs[0].due.Sub(now)
}

func (q *flushQueue) Len() int { return len(q.jobs) }

func (q *flushQueue) Less(a, b int) bool { return q.jobs[a].due.Before(q.jobs[b].due) }

func (q *flushQueue) Swap(a, b int) {
	q.jobs[a], q.jobs[b] = q.jobs[b], q.jobs[a]
	q.jobs[a].index, q.jobs[b].index = a, b
}

func (q *flushQueue) Push(job any) {
	j := job.(*flushJob)
	j.index, q.jobs, q.bytes = len(q.jobs), append(q.jobs, j), q.bytes+j.size
}

func (q *flushQueue) Pop() any {
	last := len(q.jobs) - 1
	j := q.jobs[last]
	q.jobs[last] = nil
	q.jobs, q.bytes = q.jobs[:last], q.bytes-j.size
	return j
}
