package fleet

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// waitAttempts is how many repairs may fail before waiters are told.
const waitAttempts = 3

// wait is what the clients who need more of a chunk have in common. They share
// one repair.
type wait struct {
	// replicas must be online, not counting those on avoid.
	replicas int
	avoid    []*node
	asker    *node
	tried    []*node
	attempts int
	patience time.Duration
	// recalling is set once the durable tier has said that this will take a while.
	recalling atomic.Bool
	done      chan struct{}
	err       error
}

// avoids may be called on nil.
func (w *wait) avoids(n *node) bool { return w != nil && slices.Contains(w.avoid, n) }

func (w *wait) met(c *chunk) bool {
	return len(slices.DeleteFunc(c.liveHolders(), w.avoids)) >= w.replicas
}

func (w *wait) retry() bool {
	w.attempts++
	return w.attempts < waitAttempts
}

// want puts a chunk at the head of the repair queue.
func (f *Fleet) want(c *chunk, replicas int, avoid []*node, asker core.NodeID) *wait {
	w := f.waits[c]
	if w == nil {
		w = &wait{asker: f.nodes[asker], patience: f.opts.Patience, done: make(chan struct{})}
		f.waits[c] = w
	}
	w.replicas = max(w.replicas, replicas)
	w.avoid = append(w.avoid, slices.DeleteFunc(slices.Clone(avoid), w.avoids)...)
	f.review(c)
	return w
}

func (f *Fleet) endWait(c *chunk, err error) {
	if w := f.waits[c]; w != nil {
		delete(f.waits, c)
		w.err = err
		close(w.done)
	}
}

func (w *wait) await(ctx context.Context) error {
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
