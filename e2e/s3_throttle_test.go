package e2e

import (
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

func TestAThrottledFlushIsShownAndReadsItsFileOnce(t *testing.T) {
	b := newBed(t)
	bucket, proxy := inBucket(b)
	k, _ := keepOn(b, bucket, 2, "--chunk-size", "4MiB")
	var throttled atomic.Bool
	var accepted atomic.Int64
	throttled.Store(true)
	proxy.Inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		if part := r.URL.Query().Get("partNumber"); part == "2" && throttled.Load() {
			testbed.Refuse(w, r, http.StatusServiceUnavailable, "SlowDown")
			return
		} else if part != "" {
			accepted.Add(r.ContentLength)
		}
		pass.ServeHTTP(w, r)
	})
	const size = 17 * core.MiB
	k.put(curl(), k.File(1, size), "/f")
	k.eventually("the status shows the throttling", func() bool { return k.status().FlushFailing })
	throttled.Store(false)
	now := k.settle()
	k.want(core.Bytes(accepted.Load()) == size && now.DurableWriteBytes == size, "%d bytes were read and %d stored", now.DurableWriteBytes, accepted.Load())
	k.eventually("the status is clear", func() bool { return !k.status().FlushFailing })
}
