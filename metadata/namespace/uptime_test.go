package namespace

import (
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
)

const (
	day  = 24 * time.Hour
	year = 365 * day
)

// aging is a tree whose wall clock and whose time served pass apart.
type aging struct {
	*fixture
	served  time.Duration
	scratch core.VersionID
}

func (a *aging) restart() {
	var err error
	a.served = 0
	a.Namespace, err = Open(a.ctx, a.store, Options{Now: func() time.Time { return a.clock }, Elapsed: func() time.Duration { return a.served }})
	a.must(err)
}

func (a *aging) trashFile() {
	a.write(owner, "/f")
	a.must(a.Remove(a.ctx, owner, "/f"))
}

// newAging has a file in the trash, an interrupted upload and a scratch file.
func newAging(t *testing.T) *aging {
	a := &aging{fixture: newFixture(t)}
	a.restart()
	a.served = year
	a.trashFile()
	a.must(a.SavePending(a.ctx, owner, "/p", PendingUpload{Version: a.version(1)}))
	a.govern(core.Root, core.Policy{Write: core.Scratch, Lifetime: 7 * day})
	v := a.version(1)
	v.Scratch, a.scratch = true, v.ID
	a.must(a.Commit(a.ctx, Write{Who: owner, Path: "/s", Version: v}))
	return a
}

// wantLeft expires all that is over a week old, and counts the versions left.
func (a *aging) wantLeft(want int) {
	a.t.Helper()
	_, err := a.ExpireTrash(a.ctx, 7*day, true)
	a.must(err)
	_, err = a.ExpirePendingAfter(a.ctx, 7*day)
	a.must(err)
	_, err = a.PurgeTrash(a.ctx, a.clock.Add(-7*day))
	a.must(err)
	a.must(a.ExpireScratch(a.ctx, "/s", a.scratch))
	a.equal("versions left", len(a.keys(versionPrefix)), want)
}

func TestAJumpOfTheClockExpiresNothingAndStopsNothing(t *testing.T) {
	for _, jump := range []time.Duration{10 * year, -10 * year} {
		a := newAging(t)
		a.clock = a.clock.Add(jump)
		a.wantLeft(3)
		a.restart() // after a crash
		a.wantLeft(3)
		for range 7 {
			a.wantLeft(3)
			a.served = day + time.Minute
			a.must(a.SaveUptime(a.ctx))
			a.clock = a.clock.Add(jump)
			a.restart()
		}
		a.trashFile() // after a jump back, this is first in the trash
		a.wantLeft(1)
		purged, err := a.PurgeTrash(a.ctx, a.clock.Add(time.Nanosecond))
		a.must(err)
		a.equal("emptied", purged, 1)
	}
}

func TestARestoredScratchFileHasItsLifetimeAgain(t *testing.T) {
	a := newAging(t)
	a.served += 6 * day
	a.must(a.Remove(a.ctx, owner, "/s"))
	a.served += 2 * day
	a.must(a.Untrash(a.ctx, admin, a.scratch, ""))
	a.wantLeft(1)
}
