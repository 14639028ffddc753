package s3

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/durable/backend/backendtest"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

const large = backendtest.Large

// behindProxy returns a real store, reached through a proxy.
func behindProxy(t *testing.T) (*store, *testbed.Proxy) {
	t.Parallel()
	bed := testbed.New(t)
	proxy := bed.Proxy(bed.S3().Addr)
	return openURL(t, testbed.S3URL(proxy.Addr)+"&region=us-east-1", stallLimit), proxy
}

// refusePuts answers 503 to the PUTs that pick chooses, counted from 1, after reading them.
func refusePuts(proxy *testbed.Proxy, pick func(n int32) bool) *atomic.Int32 {
	var puts atomic.Int32
	proxy.Inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		if r.Method == http.MethodPut && pick(puts.Add(1)) {
			testbed.Refuse(w, r, http.StatusServiceUnavailable, "SlowDown")
			return
		}
		pass.ServeHTTP(w, r)
	})
	return &puts
}

func TestAStoreThatDropsAPutIsCaught(t *testing.T) {
	s, proxy := behindProxy(t)
	backendtest.Put(t, s, "shorter", 1, 10)
	proxy.Inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		if r.Method == http.MethodPut {
			_, _ = io.Copy(io.Discard, r.Body)
			return
		}
		pass.ServeHTTP(w, r)
	})
	for _, name := range []string{"shorter", "new"} {
		backendtest.WantKind(t, name, s.Put(t.Context(), name, 20, backendtest.Synthetic(1, 20)), fault.Unavailable)
	}
}

func TestAStoreThatRejectsChecksumHeaders(t *testing.T) {
	s, proxy := behindProxy(t)
	proxy.Inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		for name := range r.Header {
			if strings.Contains(name, "Checksum") || name == "X-Amz-Trailer" {
				testbed.Refuse(w, r, http.StatusNotImplemented, "NotImplemented")
				return
			}
		}
		pass.ServeHTTP(w, r)
	})
	for _, size := range []core.Bytes{0, 100, large} {
		backendtest.Put(t, s, "o", 1, size)
		backendtest.Holds(t, s, "o", 1, size)
		wantNoChecksum(t, s, "o")
	}
	wantUnfinished(t, s, 0)
}

func TestABadAnswerToAGetIsAnOutage(t *testing.T) {
	s, proxy := behindProxy(t)
	backendtest.Put(t, s, "o", 1, 1000)
	for name, inject := range map[string]testbed.Fault{
		"a short body": func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
			testbed.Tamper(w, r, pass, func(body []byte) []byte { return body[:len(body)-1] })
		},
		"a short body that ends cleanly": func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
			w.Header().Set("Last-Modified", time.Now().UTC().Format(http.TimeFormat))
			w.Header().Set("Content-Range", "bytes 100-109/1000")
			w.WriteHeader(http.StatusPartialContent)
			_, _ = w.Write(make([]byte, 10))
		},
		"the whole object in place of a range": func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
			w.Header().Set("Last-Modified", time.Now().UTC().Format(http.TimeFormat))
			_, _ = w.Write(make([]byte, 1000))
		},
		"404 to everything": func(w http.ResponseWriter, r *http.Request, _ http.Handler) { http.NotFound(w, r) },
		"404 for a listed object": func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
			if r.URL.RawQuery == "" {
				pass = http.NotFoundHandler()
			}
			pass.ServeHTTP(w, r)
		},
	} {
		proxy.Inject(inject)
		for _, length := range []core.Bytes{500, backend.ToEnd} {
			_, err := backendtest.Read(t.Context(), s, "o", 100, length)
			backendtest.WantKind(t, name, err, fault.Unavailable)
		}
	}
}

func TestAListingThatBreaksOffIsAnError(t *testing.T) {
	s, proxy := behindProxy(t)
	backendtest.Put(t, s, "o", 1, 1)
	proxy.Inject(func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		if r.URL.Query().Has("continuation-token") {
			testbed.Refuse(w, r, http.StatusInternalServerError, "InternalError")
			return
		}
		_, _ = io.WriteString(w, "<ListBucketResult><IsTruncated>true</IsTruncated><NextContinuationToken>more</NextContinuationToken></ListBucketResult>")
	})
	backendtest.WantKind(t, "List", s.List(t.Context(), "", func(backend.Object) error { return nil }), fault.Unavailable)
}

func TestStallsEnd(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	proxy := bed.Proxy(bed.Addr())
	s := openURL(t, testbed.S3URL(proxy.Addr)+"&region=us-east-1", 200*time.Millisecond)
	proxy.Inject(func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		if r.Method == http.MethodGet {
			w.Header().Set("Last-Modified", time.Now().UTC().Format(http.TimeFormat))
			w.Header().Set("Content-Length", "1000")
			_ = http.NewResponseController(w).Flush()
		}
		<-t.Context().Done()
	})
	_, inBody := backendtest.Read(t.Context(), s, "o", 0, backend.ToEnd)
	_, inHeader := s.Stat(t.Context(), "o")
	inSend := s.Put(t.Context(), "o", minPartSize, backendtest.Synthetic(1, minPartSize))
	for _, err := range []error{inBody, inHeader, inSend} {
		if !errors.Is(err, errStalled) || !fault.Is(err, fault.Unavailable) {
			t.Errorf("got %v", err)
		}
	}
}

func TestStorageClassIsSent(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	proxy := bed.Proxy(bed.S3().Addr)
	var sent atomic.Int32
	proxy.Inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		if r.Header.Get("X-Amz-Storage-Class") == "STANDARD_IA" {
			sent.Add(1)
		}
		pass.ServeHTTP(w, r)
	})
	s := openURL(t, testbed.S3URL(proxy.Addr)+"&storage-class=standard_ia", stallLimit)
	backendtest.Put(t, s, "journal/segment", 1, 1)
	if sent.Load() != 0 {
		t.Error("the class was sent for the journal, which must stay readable")
	}
	backendtest.Put(t, s, "data/00/small", 1, 1)
	backendtest.Put(t, s, "data/00/large", 1, large)
	if sent.Load() != 2 {
		t.Errorf("the class was sent for %d of 2 objects", sent.Load())
	}
}
