package metadata

import (
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/store"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

func TestTheTrashAgesOnlyWhileTheStoreIsServed(t *testing.T) {
	withRig(t, func(r *rig) {
		wantTrashed := func(want int) {
			r.t.Helper()
			got := 0
			r.must(r.namespace.Trash(r.ctx, func(namespace.Trashed) error { got++; return nil }))
			if got != want {
				r.t.Fatalf("the trash holds %d files, want %d", got, want)
			}
		}
		for _, data := range []string{"old", "new"} {
			r.must(r.write("/f", store.Intent{Kind: store.Replace}, data))
		}
		for range 5 {
			wantTrashed(1)
			r.stop()
			time.Sleep(365 * 24 * time.Hour) // to a server, the same as a jump of the clock
			r.start()
			r.pass(trashTime * 2 / 9)
		}
		wantTrashed(0)
	})
}
