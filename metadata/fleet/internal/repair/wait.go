package repair

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/locations"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/members"
)

// Attempts is how many repairs may fail before waiters are told.
const Attempts = 3

// Wait is shared by the clients who need more replicas of one chunk.
type Wait struct {
	// replicas must be online, not counting those on avoid.
	replicas int
	avoid    []*members.Node
	// asker is the preferred target, and tried holds those that failed.
	asker    *members.Node
	tried    []*members.Node
	failures int
	patience time.Duration
	// recalling is set once the durable tier has said that this will take a while.
	recalling atomic.Bool
	done      chan struct{}
	err       error
}

// avoids may be called on nil.
func (w *Wait) avoids(n *members.Node) bool { return w != nil && slices.Contains(w.avoid, n) }

// Waits returns the chunks that clients wait for, for reading only.
func (s *Scheduler) Waits() map[*locations.Chunk]*Wait { return s.waits }

// Want puts a chunk at the head of the queue, until it has the given number of
// replicas online, not counting those on the nodes in avoid.
func (s *Scheduler) Want(c *locations.Chunk, replicas int, avoid []*members.Node, asker core.NodeID) *Wait {
	w := s.waits[c]
	if w == nil {
		w = &Wait{asker: s.members.Nodes[asker], patience: s.Patience, done: make(chan struct{})}
		s.waits[c] = w
	}
	w.replicas = max(w.replicas, replicas)
	w.avoid = append(w.avoid, slices.DeleteFunc(slices.Clone(avoid), w.avoids)...)
	s.index.Review(c)
	return w
}

// EndWait gives a chunk's waiters, if it has any, their result.
func (s *Scheduler) EndWait(c *locations.Chunk, err error) {
	if w := s.waits[c]; w != nil {
		delete(s.waits, c)
		w.err = err
		close(w.done)
	}
}

// Await waits for the replicas, for at most Patience. The repair goes on even
// if Await gives up. It is called without the lock.
func (w *Wait) Await(ctx context.Context) error {
	select {
	case <-w.done:
		return w.err
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(w.patience):
		if w.recalling.Load() {
			return fault.New(fault.Pending, "the file is on its way from tape or an archive; try again later")
		}
		return fault.New(fault.Unavailable, "part of the file is still being restored; try again later")
	}
}
