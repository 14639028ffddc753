// Package pace holds streams of bytes to a shared rate that may change while
// they flow. It knows nothing of what the bytes are.
package pace

import (
	"context"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/gleaner-grid/gleaner/internal/core"
)

const (
	// Streams take turns in steps of a fiftieth of a second's bytes, so that
	// none is silent for long and a new rate holds almost at once.
	stepsPerSecond   = 50
	minStep, maxStep = 4 * core.KiB, core.MiB
	// burstSteps makes up for late wake-ups, which would lower the rate.
	burstSteps = 4
)

// Limiter is a rate that streams share. The zero value sets no limit, and so
// does a nil one. It is safe for concurrent use.
type Limiter struct{ bucket atomic.Pointer[bucket] }

type bucket struct {
	*rate.Limiter
	rate core.Rate
	step core.Bytes
}

// Set changes the rate; 0 is no limit.
func (l *Limiter) Set(r core.Rate) {
	if r <= 0 {
		l.bucket.Store(nil)
	} else if old := l.bucket.Load(); old == nil || old.rate != r {
		step := min(max(core.Bytes(r)/stepsPerSecond, minStep), maxStep)
		burst := max(burstSteps*step, core.Bytes(r)/stepsPerSecond*burstSteps)
		l.bucket.Store(&bucket{rate.NewLimiter(rate.Limit(r), int(min(burst, core.GiB))), r, step})
	}
}

func (l *Limiter) current() *bucket {
	if l == nil {
		return nil
	}
	return l.bucket.Load()
}

// Step returns how many of n bytes to move at once for a smooth flow.
func (l *Limiter) Step(n core.Bytes) core.Bytes {
	if b := l.current(); b != nil {
		return min(n, b.step)
	}
	return n
}

// Wait returns when n more bytes fit the rate, or ctx has ended.
func (l *Limiter) Wait(ctx context.Context, n core.Bytes) error {
	for b := l.current(); b != nil && n > 0; b = l.current() {
		step := min(n, b.step)
		n -= step
		// WaitN would fail early, with an error of its own, near a deadline.
		turn := b.ReserveN(time.Now(), int(step))
		if delay := turn.Delay(); delay > 0 {
			select {
			case <-time.After(delay):
			case <-ctx.Done():
				turn.Cancel()
				return context.Cause(ctx)
			}
		}
	}
	return nil
}
