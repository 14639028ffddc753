//go:build unix

package tape

import (
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gleaner-grid/gleaner/durable/backend/backendtest"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

func TestStagingKeepsItsBoundAndWhatIsInUse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const unit, hold = leastCharge, time.Minute
		s := must(openStaging(t.TempDir(), 3*unit, hold))
		stage := func(name string, size core.Bytes) {
			check(t, s.awaitRoom(t.Context(), time.Hour))
			path := filepath.Join(t.TempDir(), name)
			check(t, os.WriteFile(path, make([]byte, size), 0o600))
			check(t, s.admit(name, path, size))
			time.Sleep(time.Second)
		}
		want := func(names ...string) {
			t.Helper()
			for _, name := range names {
				if _, err := os.Stat(s.path(keyOf(name))); err != nil {
					t.Errorf("%s is not staged", name)
				}
			}
			if got := len(must(os.ReadDir(s.folder))); got != len(names) {
				t.Errorf("%d objects are staged, want %q", got, names)
			}
		}
		start := time.Now()
		for _, name := range []string{"a", "b", "c", "d"} {
			stage(name, unit)
		}
		want("b", "c", "d")
		if time.Since(start) < hold {
			t.Error("an object went while it was held")
		}

		s.renew("b")
		s = must(openStaging(s.folder, s.space, hold))
		time.Sleep(hold)
		stage("e", unit)
		want("d", "b", "e")

		file, _, release, err := s.open("d")
		check(t, err)
		time.Sleep(hold)
		stage("huge", 10*unit)
		want("d", "huge")
		backendtest.WantKind(t, "awaitRoom", s.awaitRoom(t.Context(), hold/2), fault.Unavailable)
		check(t, file.Close())
		release()
		stage("f", 1)
		want("d", "f")
	})
}
