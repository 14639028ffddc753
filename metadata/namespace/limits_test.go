package namespace

import (
	"io"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/text/journal"
)

func TestNoTimeStopsTheJournal(t *testing.T) {
	f := newFixture(t)
	for seconds, year := range map[int64]int{1766310000000: 9999, math.MaxInt64: 9999, -62135596801: 1, math.MinInt64: 1} {
		absurd := time.Unix(seconds, 0)
		// A commit takes its time as it comes, from an origin; so did every change in the first release.
		f.must(f.Commit(f.ctx, Write{Who: owner, Path: "/f", Version: f.version(1), ModTime: absurd}))
		f.fails(f.SetAttributes(f.ctx, owner, "/f", core.Attributes{ModTime: &absurd}), fault.Invalid)
		f.equal("the year", f.stat("/f").ModTime.Year(), year)
		f.must(journal.Write(io.Discard, func(emit func(journal.Line) error) error { return f.Export(f.ctx, true, emit) }))
	}
	for _, year := range []int{1, 1601, 9999} {
		when := time.Date(year, 12, 31, 23, 59, 59, 5, time.UTC)
		f.must(f.SetAttributes(f.ctx, owner, "/f", core.Attributes{ModTime: &when}))
		f.equal("the time", f.stat("/f").ModTime, when)
	}
}

func TestARenameKeepsEveryPathWithinTheLimit(t *testing.T) {
	f := newFixture(t)
	deep := core.Path("/a")
	for f.must(f.Mkdir(f.ctx, owner, deep)); len(deep) < core.MaxPath-250; f.must(f.Mkdir(f.ctx, owner, deep)) {
		deep = deep.Child(strings.Repeat("d", 200))
	}
	file := deep.Child(strings.Repeat("f", core.MaxPath-len(deep)-2))
	f.write(owner, file)
	f.fails(f.Rename(f.ctx, owner, "/a", "/abc"), fault.BadName)
	f.fails(f.Rename(f.ctx, other, "/a", "/abc"), fault.Permission)
	f.must(f.Rename(f.ctx, owner, "/a", "/ab"))
	f.stat("/ab" + file[2:])
}
