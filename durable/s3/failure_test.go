package s3

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/durable/backend/backendtest"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

func TestAnObjectThatIsWrittenJustAfterA404IsNoOutage(t *testing.T) {
	s, proxy := behindProxy(t)
	backendtest.Put(t, s, "late", 1, 1)
	var absent atomic.Bool
	proxy.Inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		if strings.HasSuffix(r.URL.Path, "/late") && absent.Swap(false) {
			testbed.Refuse(w, r, http.StatusNotFound, "NoSuchKey")
			return
		}
		pass.ServeHTTP(w, r)
	})
	absent.Store(true)
	if object, err := s.Stat(t.Context(), "late"); err != nil || object.Size != 1 {
		t.Errorf("Stat gave %+v, %v", object, err)
	}
	absent.Store(true)
	if got, err := backendtest.Read(t.Context(), s, "late", 0, backend.ToEnd); err != nil || len(got) != 1 {
		t.Errorf("Get gave %d bytes, %v", len(got), err)
	}
}
