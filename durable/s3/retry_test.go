package s3

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/minio/minio-go/v7"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/durable/backend/backendtest"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

func counted(source backend.Source, readings *atomic.Int32) backend.Source {
	return func(ctx context.Context) (io.ReadCloser, error) {
		readings.Add(1)
		return source(ctx)
	}
}

func TestAFailedPartIsSentAgainAlone(t *testing.T) {
	s, proxy := behindProxy(t)
	for size, parts := range map[core.Bytes]int32{4 * core.KiB: 1, core.MiB: 1, 80 * core.MiB: 5} {
		var readings atomic.Int32
		puts := refusePuts(proxy, func(n int32) bool { return n%2 == 1 })
		backendtest.WantKind(t, "Put", s.Put(t.Context(), "o", size, counted(backendtest.Synthetic(1, size), &readings)), "")
		backendtest.Holds(t, s, "o", 1, size)
		if puts.Load() != 2*parts || readings.Load() != 1 {
			t.Errorf("%d parts, each refused once, took %d requests and %d readings", parts, puts.Load(), readings.Load())
		}
	}
	wantUnfinished(t, s, 0)
	if left, err := os.ReadDir(s.workDir); err != nil || len(left) > 0 {
		t.Errorf("the work folder holds %v, error %v", left, err)
	}
}

// failAtLastPart leaves two parts of seed 1 in the store.
func failAtLastPart(t *testing.T, s *store, proxy *testbed.Proxy) {
	t.Helper()
	refusePuts(proxy, func(n int32) bool { return n > 2 })
	backendtest.WantKind(t, "Put", s.Put(t.Context(), "o", large, backendtest.Synthetic(1, large)), fault.Unavailable)
	wantUnfinished(t, s, 1)
}

func TestFinishedPartsOutliveAFailedPut(t *testing.T) {
	for name, c := range map[string]struct {
		seed      uint64
		expired   bool
		wantParts int32
	}{
		"the same bytes":         {1, false, 1},
		"other bytes":            {2, false, 3},
		"after the store let go": {1, true, 1 + 3},
	} {
		t.Run(name, func(t *testing.T) {
			s, proxy := behindProxy(t)
			failAtLastPart(t, s, proxy)
			if c.expired {
				s.abort(t.Context(), s.unfinished.kept...)
			}
			puts := refusePuts(proxy, func(int32) bool { return false })
			backendtest.Put(t, s, "o", c.seed, large)
			backendtest.Holds(t, s, "o", c.seed, large)
			wantChecksum(t, s, c.seed, large)
			wantUnfinished(t, s, 0)
			if puts.Load() != c.wantParts {
				t.Errorf("%d parts were sent, want %d", puts.Load(), c.wantParts)
			}
		})
	}
}

func TestPartsThatNobodyWantsAreAborted(t *testing.T) {
	s, proxy := behindProxy(t)
	failAtLastPart(t, s, proxy)
	backendtest.WantKind(t, "Delete", s.Delete(t.Context(), "o"), "")
	wantUnfinished(t, s, 0)

	failAtLastPart(t, s, proxy)
	proxy.Inject(nil)
	s.unfinished.kept[0].since = time.Now().Add(-keptFor - time.Minute)
	backendtest.Put(t, s, "another", 1, 1)
	wantUnfinished(t, s, 0)
}

func TestALostAnswerToTheLastRequest(t *testing.T) {
	s, proxy := behindProxy(t)
	var lost atomic.Bool
	var readings atomic.Int32
	proxy.Inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		if r.Method == http.MethodPost && r.URL.Query().Has("uploadId") {
			if lost.CompareAndSwap(false, true) {
				testbed.Tamper(w, r, pass, func([]byte) []byte { return nil })
			} else {
				testbed.Refuse(w, r, http.StatusNotFound, "NoSuchUpload")
			}
			return
		}
		pass.ServeHTTP(w, r)
	})
	backendtest.WantKind(t, "Put", s.Put(t.Context(), "o", large, counted(backendtest.Synthetic(1, large), &readings)), "")
	backendtest.Holds(t, s, "o", 1, large)
	if readings.Load() != 1 {
		t.Errorf("the source was read %d times", readings.Load())
	}
}

func TestNoRoomForAPartIsNotBlamedOnTheStore(t *testing.T) {
	s, _ := behindProxy(t)
	s.workDir = filepath.Join(os.DevNull, "staging")
	err := s.Put(t.Context(), "o", large, backendtest.Synthetic(1, large))
	if !strings.Contains(fault.Message(err), "server's own disk") || core.AsFlushError(err).Cause != core.CauseServer {
		t.Errorf("got %v", err)
	}
	wantUnfinished(t, s, 0)
}

func TestBackingOff(t *testing.T) {
	slowDown := minio.ErrorResponse{StatusCode: http.StatusServiceUnavailable, Code: "SlowDown"}
	broken := minio.ErrorResponse{StatusCode: http.StatusInternalServerError}
	const forever = 24 * time.Hour
	for name, c := range map[string]struct {
		answer           error
		lasts, deadline  time.Duration
		retryAfter       string
		patient, midway  bool
		least, most      time.Duration
		mostTries        int
		succeeds, report bool
	}{
		"throttling is waited out":     {answer: slowDown, lasts: 5 * time.Minute, patient: true, most: 6 * time.Minute, mostTries: 16, succeeds: true, report: true},
		"but not for ever":             {answer: slowDown, lasts: forever, patient: true, least: longestWait, most: longestWait + longestPause, mostTries: 30, report: true},
		"nor past a deadline":          {answer: slowDown, lasts: forever, patient: true, deadline: 20 * time.Second, most: 20 * time.Second, mostTries: 8, report: true},
		"nor by a prompt caller":       {answer: slowDown, lasts: forever, most: 4 * time.Second, mostTries: dataAttempts},
		"Retry-After is obeyed":        {answer: slowDown, lasts: time.Second, retryAfter: "90", patient: true, least: 90 * time.Second, most: 90 * time.Second, mostTries: 2, succeeds: true, report: true},
		"or ends a prompt call":        {answer: slowDown, lasts: time.Second, retryAfter: "90", mostTries: 1},
		"an outage is an error":        {answer: broken, lasts: forever, patient: true, most: 4 * time.Second, mostTries: dataAttempts},
		"unless parts would be wasted": {answer: broken, lasts: time.Minute, patient: true, midway: true, most: 2 * time.Minute, mostTries: 10, succeeds: true, report: true},
		"a refusal is final":           {answer: minio.ErrorResponse{StatusCode: http.StatusForbidden}, lasts: forever, patient: true, midway: true, mostTries: 1},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				ctx, began, tries := t.Context(), time.Now(), 0
				var reports []error
				if c.patient {
					ctx = pace.Patient(ctx, func(err error) {
						if reports == nil && time.Since(began) > time.Second {
							t.Errorf("the first report came after %v", time.Since(began))
						}
						reports = append(reports, err)
					})
				}
				if c.deadline > 0 {
					var cancel context.CancelFunc
					ctx, cancel = context.WithTimeout(ctx, c.deadline)
					defer cancel()
				}
				u := &upload{store: &store{location: location{endpoint: &url.URL{}}}, name: "data/o"}
				if c.midway {
					u.parts = make([]storedPart, 1)
				}
				err := u.retry(ctx, func(ctx context.Context) error {
					tries++
					if time.Since(began) >= c.lasts {
						return nil
					}
					noteRetryAfter(ctx, &http.Response{Header: http.Header{"Retry-After": {c.retryAfter}}})
					return c.answer
				})
				if took := time.Since(began); took < c.least || took > c.most || tries > c.mostTries || (err == nil) != c.succeeds {
					t.Errorf("%d tries in %v gave %v", tries, took, err)
				}
				if (reports != nil) != c.report || c.report && (!errors.Is(reports[0], c.answer) || (reports[len(reports)-1] == nil) != c.succeeds) {
					t.Errorf("the reports were %v", reports)
				}
			})
		})
	}
}
