package s3

import (
	"context"
	"math/rand/v2"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

const (
	// attempts is how often a request is tried before its failure is made known.
	attempts = 3
	// dataAttempts is for file data, since to begin again costs more.
	dataAttempts = 5
	// The pause between tries doubles from firstPause to longestPause.
	firstPause, longestPause = 250 * time.Millisecond, time.Minute
	// longestWait is how long a request is tried for a caller that can wait (see pace.PatienceOf).
	longestWait = 15 * time.Minute
	// promptPause is the longest pause that a store can ask of any other caller.
	promptPause = 5 * time.Second
)

// retry sends one request of an upload until it succeeds or is not worth another
// try, and returns the last error as it came. For a caller that can wait, it
// outlasts throttling, and any outage once parts are stored.
func (u *upload) retry(ctx context.Context, request func(context.Context) error) error {
	report, patient := pace.PatienceOf(ctx)
	began, pause, tries := time.Now(), firstPause, attempts
	if backend.IsData(u.name) {
		tries = dataAttempts
	}
	reported := false
	for failures := 1; ; failures++ {
		asked := &askedPause{}
		err := request(context.WithValue(ctx, askedPauseKey{}, asked))
		if err == nil && reported {
			report(nil)
		}
		if err == nil || ctx.Err() != nil {
			return err
		}
		wait := max(pause-rand.N(pause/4), time.Duration(asked.Load()))
		worthWaiting := isThrottled(err) || len(u.parts) > 0 && (isTransient(err) || isDial(err))
		if patient && worthWaiting {
			if time.Since(began) >= longestWait {
				return err
			}
			if failures >= attempts || wait > promptPause {
				report(u.explain(ctx, err))
				reported = true
			}
		} else if !isTransient(err) || failures >= tries || wait > promptPause {
			return err
		}
		if deadline, limited := ctx.Deadline(); limited && time.Until(deadline) < wait {
			return err
		}
		if !pace.Sleep(ctx, wait) {
			return err
		}
		pause = min(2*pause, longestPause)
	}
}

// askedPause carries Retry-After from the transport, since minio-go drops it.
type askedPause struct{ atomic.Int64 }

type askedPauseKey struct{}

func noteRetryAfter(ctx context.Context, response *http.Response) {
	asked, wanted := ctx.Value(askedPauseKey{}).(*askedPause)
	seconds, err := strconv.ParseUint(response.Header.Get("Retry-After"), 10, 32)
	if wanted && err == nil {
		asked.Store(int64(min(time.Duration(seconds)*time.Second, longestWait)))
	}
}
