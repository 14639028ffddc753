// Package repair brings each chunk to the number of replicas that the index asks
// for. It copies, restores and rebuilds those that lack, and trims those that are surplus.
package repair

import (
	"context"
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/strategy/placement"
	priority "github.com/gleaner-grid/gleaner/internal/strategy/repair"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/cache"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/deletion"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/locations"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/loop"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/members"
)

const (
	// repairsPerNode bounds the background jobs that a benefactor takes part in
	// at once. Jobs for a waiting client may go up to awaitedPerNode.
	repairsPerNode, awaitedPerNode = 2, 16
	// These are the same two bounds for reads of the durable tier.
	backgroundRestores, awaitedRestores = 4, 12
	// dispatchBatch bounds the chunks looked at under one hold of the lock.
	dispatchBatch = 512
	// The delay after a failure doubles from twice backOffUnit to maxBackOff.
	backOffUnit, maxBackOff = 500 * time.Millisecond, time.Minute
	// blockedPause, for each blocked chunk, is the least time between looks at them.
	// It keeps a store that is short of benefactors from spending its time on them.
	blockedPause = 50 * time.Microsecond
)

// Restorer gives a benefactor a chunk from the durable tier.
type Restorer interface {
	// Restore is fault.Pending while the object is being recalled, and is then
	// called again. awaited tells that a client waits. Like Confirm, it is
	// fault.NotFound or fault.Corrupt only if the object is at fault.
	Restore(ctx context.Context, from core.DurableCopy, c core.Chunk, to core.Holder, awaited bool) error
	// Confirm returns nil if the object is proved to have the chunk's very bytes.
	// It is fault.Pending while that takes a recall, which it starts only if told to.
	Confirm(ctx context.Context, at core.DurableCopy, c core.Chunk, recall bool) error
}

// OriginProver checks origins.
type OriginProver interface {
	// Confirm returns nil if the origin is proved to give a chunk of this version
	// now. justFetched tells that it did a moment ago.
	Confirm(ctx context.Context, id core.VersionID, c core.Chunk, justFetched bool) error
}

// Config has the fields of fleet.Options that repair needs.
type Config struct {
	Era       core.Era
	Placement placement.Policy
	Patience  time.Duration
	Durable   Restorer
	Origins   OriginProver
	BadCopy   func(id core.VersionID, at core.DurableCopy, why error)
	// Fetch asks for a chunk that only the version's origin can give.
	Fetch func(*locations.Version, *locations.Chunk)
}

// Scheduler queues chunks and runs their jobs. Its invariants:
//   - A chunk has at most one job at a time, and is Busy during it.
//   - A trim deletes a replica only after those that stay were verified. If none stays, the
//     durable copy or the origin is proved instead.
//   - A lane counts exactly the running jobs that use it.
//   - A wait ends as soon as its chunk has the replicas asked for.
type Scheduler struct {
	Config
	// Running counts jobs, and RepairedBytes what they have copied since the start.
	Running       int
	RepairedBytes core.Bytes

	loop      *loop.Loop
	members   *members.Set
	index     *locations.Index
	deletions *deletion.Queue
	cache     *cache.Cache

	queue              priority.Queue[queued]
	restores, rebuilds lane
	nodes              map[*members.Node]*nodeWork
	// freed holds the lanes that have room again.
	freed map[*lane]struct{}
	waits map[*locations.Chunk]*Wait
	// blocked chunks have no source or no target. They are looked at again after
	// nextLook, if mayUnblock says that a benefactor came or space was freed.
	blocked    []queued
	mayUnblock bool
	nextLook   time.Time
	// needRoom chunks have a reader, and wait for eviction. failed chunks are backing off.
	needRoom []queued
	failed   []delayed
	// These hold the chunks whose durable copies cannot be proved without a recall. Those
	// in needRecall, which are all of the trash, keep one replica until space is wanted.
	needRecall, recalling map[*locations.Chunk]bool
}

// New returns a scheduler with nothing to do.
func New(l *loop.Loop, m *members.Set, x *locations.Index, deletions *deletion.Queue, k *cache.Cache, config Config) *Scheduler {
	return &Scheduler{
		Config: config, loop: l, members: m, index: x, deletions: deletions, cache: k,
		nodes: map[*members.Node]*nodeWork{}, freed: map[*lane]struct{}{}, waits: map[*locations.Chunk]*Wait{},
		needRecall: map[*locations.Chunk]bool{}, recalling: map[*locations.Chunk]bool{},
	}
}

// queued is a chunk's place in a queue. It is stale once the chunk has been reviewed again.
type queued struct {
	chunk *locations.Chunk
	stamp uint32
}

func (q queued) stale() bool { return q.stamp != q.chunk.Stamp }

type delayed struct {
	queued
	until time.Time
}

// lane bounds the jobs on one resource. A chunk that finds it full waits in its
// backlog, so it is not looked at again until there is room.
type lane struct {
	active  int
	backlog priority.Queue[queued]
}

// admit reports whether there is room, and otherwise takes q into the backlog.
func (l *lane) admit(q queued, u priority.Urgency, limit int) bool {
	if l.active >= limit {
		l.backlog.Push(q, u)
	}
	return l.active < limit
}

// nodeWork is a node's lane, and the replicas that it is verifying after a complaint.
type nodeWork struct {
	lane
	checking map[*locations.Chunk]bool
}

func (s *Scheduler) workOf(n *members.Node) *nodeWork {
	if s.nodes[n] == nil {
		s.nodes[n] = &nodeWork{checking: map[*locations.Chunk]bool{}}
	}
	return s.nodes[n]
}

// JobsOn counts the running jobs that a node takes part in.
func (s *Scheduler) JobsOn(n *members.Node) int { return s.workOf(n).active }

// Restores counts the running jobs that read the durable tier.
func (s *Scheduler) Restores() int { return s.restores.active }

// Reviewed ends a wait that is met, and queues the chunk if there is work to do.
func (s *Scheduler) Reviewed(c *locations.Chunk, t locations.Tally) {
	surplus := t.Surplus() > 0 || c.Shedder() != nil
	if !surplus {
		delete(s.needRecall, c)
		delete(s.recalling, c)
	}
	if w := s.waits[c]; w != nil && len(slices.DeleteFunc(c.LiveHolders(), w.avoids)) >= w.replicas {
		s.EndWait(c, nil)
	}
	// Until every benefactor has reported, older chunks may only seem short. Pinned ones do not wait that long.
	uncertain := !s.members.AllKnown() && c.ID.Upload().Era() != s.Era &&
		(!s.members.Ready() || !c.Any(func(v *locations.Version) bool { return v.Pinned }))
	c.Stamp++
	if (s.waits[c] != nil || surplus || (t.Counted < t.Need && !uncertain)) && !c.Busy && len(c.Versions) > 0 {
		s.queue.Push(queued{c, c.Stamp}, s.urgency(c))
		s.loop.Wake()
	}
}

func (s *Scheduler) urgency(c *locations.Chunk) priority.Urgency {
	u := priority.Urgency{Awaited: s.waits[c] != nil, Copies: uint8(s.index.Copies(c))}
	for _, v := range c.Versions {
		u.Reads = max(u.Reads, v.Reads)
	}
	return u
}

func (s *Scheduler) requeue(q queued) {
	if !q.stale() {
		s.index.Review(q.chunk)
	}
}

// NodeChanged requeues the chunks that waited for a node whose state has
// changed, and has blocked chunks tried again.
func (s *Scheduler) NodeChanged(n *members.Node) {
	for backlog := &s.workOf(n).backlog; backlog.Len() > 0; {
		s.requeue(backlog.Pop())
	}
	s.RetryBlocked()
}

// Forget drops what is kept for a node.
func (s *Scheduler) Forget(n *members.Node) { delete(s.nodes, n) }

// RetryBlocked says that chunks that had no source or no target may have one now.
func (s *Scheduler) RetryBlocked() { s.mayUnblock = true }

// NeedsRoom reports that a reader waits for room, which may come by time alone.
func (s *Scheduler) NeedsRoom() bool { return len(s.needRoom) > 0 }

// Dispatch starts the most urgent work that there is room for, and reports whether there is more to look at.
func (s *Scheduler) Dispatch(ctx context.Context) bool {
	needRoom := s.needRoom
	s.needRoom = nil
	for _, q := range needRoom {
		s.start(ctx, q)
	}
	budget := dispatchBatch
	for l := range s.freed {
		for ; l.backlog.Len() > 0; budget-- {
			if budget == 0 {
				return true
			}
			before := l.backlog.Len()
			s.start(ctx, l.backlog.Pop())
			if l.backlog.Len() == before {
				break // it came straight back: the lane is full
			}
		}
		delete(s.freed, l)
	}
	for ; budget > 0 && s.queue.Len() > 0; budget-- {
		s.start(ctx, s.queue.Pop())
	}
	return s.queue.Len() > 0
}

// start begins the job that a chunk needs, or has it wait.
func (s *Scheduler) start(ctx context.Context, q queued) {
	c := q.chunk
	if q.stale() || c.Busy {
		return
	}
	switch t := c.Tally(); {
	case s.waits[c] != nil:
		s.startRepair(ctx, q)
	case c.Shedder() != nil:
		s.startShed(ctx, q)
	case t.Surplus() > 0:
		if victim := s.chooseSurplus(c, t.Keep); victim != nil {
			s.startTrim(ctx, q, victim, t.Keep)
		}
	case !s.cache.DeferRepair(c):
		s.startRepair(ctx, q)
	}
}

// startJob runs work without the lock, and then runs the function that work
// returns with the lock held.
func (s *Scheduler) startJob(c *locations.Chunk, lanes []*lane, work func() (finish func() error)) {
	c.Busy = true
	s.Running++
	for _, l := range lanes {
		l.active++
	}
	s.loop.Jobs.Go(func() {
		finish := work()
		s.loop.Lock()
		defer s.loop.Unlock()
		err := finish()
		c.Busy = false
		s.Running--
		for _, l := range lanes {
			l.active--
			s.freed[l] = struct{}{}
		}
		s.loop.Wake()
		switch w := s.waits[c]; {
		case err == nil:
			c.Failures = 0
			s.index.Review(c)
		case w != nil && fault.Is(err, fault.Pending):
			w.recalling.Store(true)
			s.backOff(c).until = time.Now() // the next tick
		case w != nil && !w.recalling.Load() && w.failures+1 < Attempts:
			w.failures++
			s.backOff(c)
			s.index.Review(c)
		default:
			s.Fail(c, err)
		}
	})
}

// Fail tells a chunk's waiters of an error, and has it tried again later.
func (s *Scheduler) Fail(c *locations.Chunk, err error) {
	s.EndWait(c, err)
	s.backOff(c)
}

// backOff counts a failure, and has the chunk looked at again later, unless it is reviewed first.
func (s *Scheduler) backOff(c *locations.Chunk) *delayed {
	c.Failures = min(c.Failures+1, 32)
	s.failed = append(s.failed, delayed{queued{c, c.Stamp}, time.Now().Add(min(maxBackOff, backOffUnit<<min(c.Failures, 8)))})
	return &s.failed[len(s.failed)-1]
}

// block sets aside a chunk that has no source or no target.
func (s *Scheduler) block(q queued, why error) {
	s.EndWait(q.chunk, why)
	if q.chunk.Tally().Need > 0 || q.chunk.Shedder() != nil {
		s.blocked = append(s.blocked, q)
	}
}

// Tick queues the blocked and failed chunks whose time has come.
func (s *Scheduler) Tick() {
	now := time.Now()
	if (s.mayUnblock && now.After(s.nextLook)) || now.After(s.nextLook.Add(maxBackOff)) {
		blocked := s.blocked
		s.blocked, s.mayUnblock, s.nextLook = nil, false, now.Add(time.Duration(len(blocked))*blockedPause)
		for _, q := range blocked {
			s.requeue(q)
		}
	}
	waiting := s.failed[:0]
	for _, d := range s.failed {
		if now.Before(d.until) && !d.stale() {
			waiting = append(waiting, d)
		} else {
			s.requeue(d.queued)
		}
	}
	s.failed = waiting
}
