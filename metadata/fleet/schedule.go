package fleet

import (
	"context"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/strategy/placement"
	"github.com/gleaner-grid/gleaner/internal/strategy/repair"
)

const (
	// repairsPerNode bounds the background copies that a benefactor takes part
	// in at once; a waiting client's may go up to awaitedPerNode.
	repairsPerNode = 2
	awaitedPerNode = 16
	// The same two bounds for reads of the durable tier.
	backgroundRestores = 4
	awaitedRestores    = 12

	// dispatchBatch bounds the chunks looked at under one hold of the lock.
	dispatchBatch = 512
	maxBackOff    = time.Minute
)

// queued is a chunk's place in a queue. It is stale once the chunk has been
// reviewed again.
type queued struct {
	chunk *chunk
	stamp uint32
}

func (q queued) stale() bool { return q.stamp != q.chunk.stamp }

// lane bounds the jobs on one resource. A chunk that finds it full waits in its
// backlog, so it is not looked at again until there is room.
type lane struct {
	active  int
	backlog repair.Queue[queued]
}

// admit reports whether there is room, and otherwise takes q into the backlog.
func (l *lane) admit(q queued, u repair.Urgency, limit int) bool {
	if l.active >= limit {
		l.backlog.Push(q, u)
	}
	return l.active < limit
}

func (f *Fleet) requeue(q queued) {
	if !q.stale() {
		f.review(q.chunk)
	}
}

// dispatch starts the most urgent work that there is room for, and reports
// whether there is more to look at.
func (f *Fleet) dispatch(ctx context.Context) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	defer f.startPulls(ctx)
	f.evict()
	f.startDeletions(ctx)
	hungry := f.parked.hungry
	f.parked.hungry = nil
	for _, q := range hungry {
		f.attend(ctx, q)
	}
	budget := dispatchBatch
	for l := range f.stirred {
		for ; l.backlog.Len() > 0; budget-- {
			if budget == 0 {
				return true
			}
			before := l.backlog.Len()
			if f.attend(ctx, l.backlog.Pop()); l.backlog.Len() == before {
				break // it came straight back: the lane is full
			}
		}
		delete(f.stirred, l)
	}
	for ; budget > 0 && f.queue.Len() > 0; budget-- {
		f.attend(ctx, f.queue.Pop())
	}
	return f.queue.Len() > 0
}

func (f *Fleet) attend(ctx context.Context, q queued) {
	if q.stale() || q.chunk.busy {
		return
	}
	c := q.chunk
	live, _ := c.count()
	switch _, keep := c.bounds(); {
	case f.waits[c] != nil:
		f.startRepair(ctx, q)
	case c.shedder() != nil:
		f.startShed(ctx, q)
	case live > keep:
		if g := c.group(); g.shards == nil || keep == 0 {
			f.startTrim(ctx, q, f.nodes[placement.Surplus(asPlaces(c.liveHolders())).ID], keep)
		} else if victim := g.surplus(c); victim != nil {
			f.startTrim(ctx, q, victim, keep)
		}
	case !f.putOff(c):
		f.startRepair(ctx, q)
	}
}

// startJob runs work without the lock, and then what it returns with it.
func (f *Fleet) startJob(c *chunk, lanes []*lane, work func() (finish func() error)) {
	c.busy = true
	f.running++
	for _, l := range lanes {
		l.active++
	}
	f.jobs.Go(func() {
		finish := work()
		f.mu.Lock()
		defer f.mu.Unlock()
		err := finish()
		c.busy = false
		f.running--
		for _, l := range lanes {
			l.active--
			f.stirred[l] = struct{}{}
		}
		f.poke()
		if err == nil {
			c.failures = 0
			f.review(c)
			return
		}
		switch w := f.waits[c]; {
		case w != nil && fault.Is(err, fault.Pending):
			w.recalling.Store(true)
			f.backOff(c).until = time.Now() // the next tick
		case w != nil && !w.recalling.Load() && w.retry():
			f.backOff(c)
			f.review(c)
		default:
			f.endWait(c, err)
			f.backOff(c)
		}
	})
}

// backOff counts a failure, and has the chunk looked at again later, unless it is reviewed first.
func (f *Fleet) backOff(c *chunk) *delayed {
	c.failures = min(c.failures+1, 32)
	f.parked.failed = append(f.parked.failed, delayed{queued{c, c.stamp}, time.Now().Add(min(maxBackOff, tickEvery<<min(c.failures, 8)))})
	return &f.parked.failed[len(f.parked.failed)-1]
}

// parking holds the chunks for which nothing can be done just now.
type parking struct {
	// stuck chunks have no source or no target. They are looked at again when
	// there is hope: a benefactor came, or space was freed.
	stuck []queued
	hope  bool
	next  time.Time
	// hungry chunks have a reader, and wait for eviction to make room.
	hungry []queued
	// failed chunks are backing off.
	failed []delayed
}

type delayed struct {
	queued
	until time.Time
}

// stuckPause, for each stuck chunk, is how long they rest between looks. It
// keeps a store that is short of benefactors from spending its time on them.
const stuckPause = 50 * time.Microsecond

func (f *Fleet) unpark(now time.Time) {
	p := &f.parked
	if (p.hope && now.After(p.next)) || now.After(p.next.Add(maxBackOff)) {
		stuck := p.stuck
		p.stuck, p.hope, p.next = nil, false, now.Add(time.Duration(len(stuck))*stuckPause)
		for _, q := range stuck {
			f.requeue(q)
		}
	}
	waiting := p.failed[:0]
	for _, d := range p.failed {
		if now.Before(d.until) && !d.stale() {
			waiting = append(waiting, d)
		} else {
			f.requeue(d.queued)
		}
	}
	p.failed = waiting
}
