package throttle

import (
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

func wrongPassword() error { return fault.New(fault.Unauthenticated, "wrong") }
func rightPassword() error { return nil }

func wantPause(t *testing.T, th *Logins, host string, try func() error, want time.Duration) {
	t.Helper()
	began := time.Now()
	err := th.Attempt(t.Context(), netip.MustParseAddr(host), try)
	if got := time.Since(began); got != want || fault.KindOf(err) != fault.KindOf(try()) {
		t.Errorf("%s got %v after %v, want %v after %v", host, err, got, try(), want)
	}
}

func TestThePauseDoublesAndIsForgotten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		th := &Logins{}
		for _, millis := range []time.Duration{250, 500, 1000, 2000, 4000, 8000, 8000} {
			wantPause(t, th, "2001:db8::1", wrongPassword, millis*time.Millisecond)
			// An account of one's own does not wipe the slate.
			wantPause(t, th, "2001:db8::1", rightPassword, 0)
		}
		wantPause(t, th, "2001:db8::2", wrongPassword, longestPause)
		wantPause(t, th, "2001:db8:1::1", wrongPassword, firstPause)
		wantPause(t, th, "192.0.2.1", func() error { return fault.New(fault.Unavailable, "down") }, 0)
		time.Sleep(forgetAfter)
		wantPause(t, th, "2001:db8::1", wrongPassword, firstPause)
	})
}

func TestMoreSessionsGiveNoMoreGuesses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		th := &Logins{}
		var guesses atomic.Int32
		var sessions sync.WaitGroup
		for range 100 {
			sessions.Go(func() {
				err := th.Attempt(t.Context(), netip.MustParseAddr("192.0.2.1"), func() error {
					guesses.Add(1)
					return wrongPassword()
				})
				if !fault.Is(err, fault.Unauthenticated) {
					t.Errorf("a guess gives %v", err)
				}
			})
		}
		synctest.Wait()
		wantPause(t, th, "192.0.2.2", rightPassword, 0)
		sessions.Wait()
		// The ninth would begin after 31.75 s, which is longer than a turn is waited for.
		if guesses.Load() != 8 {
			t.Errorf("%d guesses were looked at, want 8", guesses.Load())
		}
	})
}
