package pace

import (
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
)

func TestStreamsShareTheRateAndNoneFallsSilent(t *testing.T) {
	for _, rate := range []core.Rate{64_000, 1_000_000, 125_000_000} {
		synctest.Test(t, func(t *testing.T) {
			const streams, seconds = 16, 32
			var l Limiter
			l.Set(rate)
			start := time.Now()
			var all sync.WaitGroup
			for range streams {
				all.Go(func() {
					for left := core.Bytes(rate) * seconds / streams; left > 0; {
						l.Set(rate) // as each pulse does
						n, before := l.Step(left), time.Now()
						if err := l.Wait(t.Context(), n); err != nil || time.Since(before) > 2*time.Second {
							t.Errorf("at %d B/s a step took %v: %v", rate, time.Since(before), err)
						}
						left -= n
					}
				})
			}
			all.Wait()
			if took := time.Since(start).Seconds(); took < 0.99*seconds || took > 1.01*seconds {
				t.Errorf("%d s of bytes at %d B/s took %.2f s", seconds, rate, took)
			}
		})
	}
}

func TestANewRateReachesThoseWhoWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var l Limiter
		l.Set(64_000)
		time.AfterFunc(time.Second, func() { l.Set(0) })
		start := time.Now()
		err := l.Wait(t.Context(), core.GiB)
		if took := time.Since(start); err != nil || took < time.Second || took > 1100*time.Millisecond {
			t.Errorf("the wait took %v: %v", took, err)
		}
	})
}
