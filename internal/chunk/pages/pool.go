// Package pages lends buffers of one size out of one memory budget, which all
// the transfers of a process share.
package pages

import (
	"context"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/semaphore"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// Size is the size of a page: a whole number of checksum blocks, and small
// enough to stay in a processor's cache between being checked and being sent.
const Size = 4 * core.BlockSize

// Page is a buffer. Its content is undefined when lent.
type Page = [Size]byte

// Pool is a budget of pages.
type Pool struct {
	capacity int64
	room     *semaphore.Weighted
	idle     sync.Pool

	lent, waiting, draining atomic.Int64
}

// NewPool returns a pool that lends at most budget bytes. It holds no memory
// while nothing is lent.
func NewPool(budget core.Bytes) *Pool {
	capacity := max(1, int64(budget/Size))
	return &Pool{capacity: capacity, room: semaphore.NewWeighted(capacity)}
}

// Count returns how many pages hold n bytes.
func Count(n core.Bytes) int { return int((n + Size - 1) / Size) }

// Get waits for a page. Waiters are served in order.
func (p *Pool) Get(ctx context.Context) (*Page, error) {
	p.waiting.Add(1)
	defer p.waiting.Add(-1)
	if err := p.room.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	p.lent.Add(1)
	return p.take(), nil
}

// Spare returns n pages if that leaves half of the budget free, or else nil.
// Readers ask this way, so that stalled downloads cannot stop uploads.
func (p *Pool) Spare(n int) []*Page {
	if p.lent.Load()+int64(n) > p.capacity/2 || !p.room.TryAcquire(int64(n)) {
		return nil
	}
	p.lent.Add(int64(n))
	spare := make([]*Page, n)
	for i := range spare {
		spare[i] = p.take()
	}
	return spare
}

func (p *Pool) take() *Page {
	if page, ok := p.idle.Get().(*Page); ok {
		return page
	}
	return new(Page)
}

// Put gives pages back. It passes over nil ones.
func (p *Pool) Put(pages ...*Page) {
	for _, page := range pages {
		if page != nil {
			p.idle.Put(page)
			p.lent.Add(-1)
			p.room.Release(1)
		}
	}
}

// Draining records that n more lent pages (or fewer, if n is negative) will be
// returned without any client having to act.
func (p *Pool) Draining(n int) { p.draining.Add(int64(n)) }

// Exhausted reports that someone waits for a page while few are about to be
// returned. Whoever holds pages idle should then give them up.
func (p *Pool) Exhausted() bool {
	return p.waiting.Load() > 0 && p.lent.Load() >= p.capacity && p.draining.Load() < p.capacity/8+1
}
