package s3

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/durable/backend/backendtest"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

func wantNoChecksum(t *testing.T, s *store, name string) {
	t.Helper()
	if object, err := s.Stat(t.Context(), name); err != nil || object.CRC32C != nil {
		t.Errorf("got %+v, error %v; want no checksum", object, err)
	}
}

func wantChecksum(t *testing.T, s *store, seed uint64, size core.Bytes) {
	t.Helper()
	if object, err := s.Stat(t.Context(), "o"); err != nil || object.CRC32C == nil || *object.CRC32C != backendtest.CRC32C(seed, size) {
		t.Errorf("%d bytes: got %+v, error %v; want their checksum", size, object, err)
	}
}

func TestTheStoreKeepsAChecksumOfTheWhole(t *testing.T) {
	s, _ := behindProxy(t)
	for _, size := range []core.Bytes{0, 100, core.MiB, large} {
		backendtest.Put(t, s, "o", 1, size)
		wantChecksum(t, s, 1, size)
	}
}

func TestAChecksumOfPartsIsNotShown(t *testing.T) {
	s, proxy := behindProxy(t)
	backendtest.Put(t, s, "o", 1, 100)
	for _, change := range []http.Header{
		{"X-Amz-Checksum-Type": {"COMPOSITE"}},
		{"X-Amz-Checksum-Type": nil, crc32cHeader: {"AAAAAA==-3"}},
		{"X-Amz-Checksum-Type": nil, "Etag": {`"00-3"`}},
		{crc32cHeader: nil, "X-Amz-Meta-X-Amz-Checksum-Crc32c": {"AAAAAA=="}},
	} {
		proxy.Inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
			answer := httptest.NewRecorder()
			pass.ServeHTTP(answer, r)
			for _, header := range []http.Header{answer.Header(), change} {
				for name, values := range header {
					w.Header()[name] = values
				}
			}
		})
		wantNoChecksum(t, s, "o")
	}
}

func TestAStoreThatRejectsOnlyWholeChecksumsOfParts(t *testing.T) {
	s, proxy := behindProxy(t)
	var rejected atomic.Int32
	proxy.Inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		if r.Header.Get("X-Amz-Checksum-Type") != "" {
			rejected.Add(1)
			testbed.Refuse(w, r, http.StatusBadRequest, "InvalidArgument")
			return
		}
		pass.ServeHTTP(w, r)
	})
	for range 2 {
		backendtest.Put(t, s, "o", 1, minPartSize+1)
	}
	wantNoChecksum(t, s, "o")
	backendtest.Put(t, s, "o", 1, 100)
	wantChecksum(t, s, 1, 100)
	if rejected.Load() != 1 {
		t.Errorf("the store was asked %d times", rejected.Load())
	}
}

func TestAStoreThatRejectsConditions(t *testing.T) {
	s, proxy := behindProxy(t)
	proxy.Inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		if r.Header.Get("If-Match")+r.Header.Get("If-None-Match") != "" {
			testbed.Refuse(w, r, http.StatusNotImplemented, "NotImplemented")
			return
		}
		pass.ServeHTTP(w, r)
	})
	backendtest.Conditions(t, s, 100)
	backendtest.Put(t, s, "o", 1, 100)
	wantChecksum(t, s, 1, 100)
}

func TestTheStoreItselfHoldsTheCondition(t *testing.T) {
	s, proxy := behindProxy(t)
	for _, size := range []core.Bytes{100, minPartSize + 1} {
		for _, exists := range []bool{false, true} {
			tag := backend.Absent
			backendtest.WantKind(t, "Delete", s.Delete(t.Context(), "o"), "")
			if exists {
				backendtest.Put(t, s, "o", 1, 100)
				tag = backendtest.TagOf(t, s, "o")
			}
			proxy.Inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
				if r.Header.Get("If-Match")+r.Header.Get("If-None-Match") != "" {
					backendtest.WantKind(t, "the other writer", s.Put(r.Context(), "o", 100, backendtest.Synthetic(2, 100)), "")
				}
				pass.ServeHTTP(w, r)
			})
			backendtest.WantKind(t, "PutIf", s.PutIf(t.Context(), "o", size, backendtest.Synthetic(3, size), tag), fault.Conflict)
			backendtest.Holds(t, s, "o", 2, 100)
		}
	}
	wantUnfinished(t, s, 0)
}

func TestA403ForAMissingKey(t *testing.T) {
	s, proxy := behindProxy(t)
	backendtest.Put(t, s, "secret", 1, 1)
	backendtest.Put(t, s, "nonesuch", 1, 1)
	var refuseAll atomic.Bool
	proxy.Inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		answer := httptest.NewRecorder()
		if r.Method == http.MethodHead || r.Method == http.MethodGet {
			pass.ServeHTTP(answer, r)
		}
		if answer.Code == http.StatusNotFound || strings.HasSuffix(r.URL.Path, "/secret") || refuseAll.Load() {
			testbed.Refuse(w, r, http.StatusForbidden, "AccessDenied")
			return
		}
		pass.ServeHTTP(w, r)
	})
	for name, want := range map[string]fault.Kind{"none": fault.NotFound, "secret": fault.Unavailable} {
		_, err := s.Stat(t.Context(), name)
		backendtest.WantKind(t, "Stat "+name, err, want)
		_, err = backendtest.Read(t.Context(), s, name, 0, backend.ToEnd)
		backendtest.WantKind(t, "Get "+name, err, want)
	}
	backendtest.Conditions(t, s, 100)
	refuseAll.Store(true)
	_ = backendtest.Outage(t, s, "none")
}
