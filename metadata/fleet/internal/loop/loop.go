// Package loop holds what the parts of a fleet share: one lock, the signal that
// wakes the fleet's loop, and the goroutines that carry out its orders.
package loop

import (
	"context"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

// Loop is locked by whoever calls a part, unless the part says otherwise.
type Loop struct {
	sync.Mutex
	Jobs sync.WaitGroup
	// Woken receives after Wake. It needs a buffer of one.
	Woken chan struct{}
	Log   zerolog.Logger
}

// Wake has the loop look for work soon.
func (l *Loop) Wake() {
	select {
	case l.Woken <- struct{}{}:
	default:
	}
}

// Do runs change with the lock held.
func (l *Loop) Do(change func()) {
	l.Lock()
	defer l.Unlock()
	change()
}

// Get calls query with the lock held, and returns its result.
func Get[T any](l *Loop, query func() T) T {
	l.Lock()
	defer l.Unlock()
	return query()
}

// Pause releases the lock for a moment, between looks at something that changes by itself.
func (l *Loop) Pause(ctx context.Context) error {
	l.Unlock()
	defer l.Lock()
	pace.Sleep(ctx, 10*time.Millisecond)
	return context.Cause(ctx)
}
