package s3

import (
	"net/http"
	"testing"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/durable/backend/backendtest"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

func wantRecall(t *testing.T, s *store, when, name string, recall, get fault.Kind) {
	t.Helper()
	backendtest.WantKind(t, "Recall "+when, backendtest.Recall(t.Context(), s, name)[0], recall)
	_, err := backendtest.Read(t.Context(), s, name, 0, backend.ToEnd)
	backendtest.WantKind(t, "Get "+when, err, get)
}

func TestAnArchivedObjectIsPendingUntilRestoredAndAgainAfterExpiry(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	proxy, archive := bed.Proxy(bed.S3().Addr), testbed.NewArchive()
	for class, size := range map[string]core.Bytes{"glacier": 0, "deep_archive": minPartSize + 1} {
		proxy.Inject(archive.Fault)
		s, name := openURL(t, testbed.S3URL(proxy.Addr)+"&region=us-east-1&storage-class="+class, stallLimit), "data/"+class
		if got := backend.TraitsOf(s); got != (backend.Traits{Offline: true, Metered: true}) {
			t.Errorf("%s has traits %+v", class, got)
		}
		backendtest.Put(t, s, "journal/1", 1, 10)
		backendtest.Holds(t, s, "journal/1", 1, 10)
		backendtest.Put(t, s, name, 2, size)
		before := archive.Restores()
		wantRecall(t, s, "at first", name, fault.Pending, fault.Pending)
		wantRecall(t, s, "while the store is at it", name, fault.Pending, fault.Pending)

		// A store that does not show its progress answers RestoreAlreadyInProgress.
		proxy.Inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
			if r.Method == http.MethodHead {
				pass.ServeHTTP(w, r)
				return
			}
			archive.Fault(w, r, pass)
		})
		wantRecall(t, s, "asked twice", name, fault.Pending, fault.Pending)

		for range 2 {
			archive.Finish()
			wantRecall(t, s, "once restored", name, "", "")
			backendtest.Holds(t, s, name, 2, size)
			archive.Expire()
			wantRecall(t, s, "after expiry", name, fault.Pending, fault.Pending)
		}
		if got := archive.Restores() - before; got != 3 {
			t.Errorf("%d restores, want one at first and one for each expiry", got)
		}
	}
}

func TestRecallsUnderALifecycleRule(t *testing.T) {
	s, proxy := behindProxy(t)
	archive := testbed.NewArchive()
	proxy.Inject(archive.Fault)
	backendtest.Put(t, s, "data/o", 1, 10)
	backendtest.Put(t, s, "journal/1", 1, 10)
	wantRecall(t, s, "of an online object", "data/o", "", "")
	wantRecall(t, s, "of an absent object", "data/none", fault.NotFound, fault.NotFound)

	archive.Lifecycle("/store/")
	wantRecall(t, s, "of the journal", "journal/1", fault.Unavailable, fault.Unavailable)
	proxy.Inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		if r.Method == http.MethodPost {
			testbed.Refuse(w, r, http.StatusForbidden, "AccessDenied")
			return
		}
		archive.Fault(w, r, pass)
	})
	wantRecall(t, s, "that is refused", "data/o", fault.Unavailable, fault.Pending)
	proxy.Inject(archive.Fault)
	wantRecall(t, s, "that is taken", "data/o", fault.Pending, fault.Pending)
	archive.Finish()
	wantRecall(t, s, "that is done", "data/o", "", "")
}
