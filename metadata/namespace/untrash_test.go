package namespace

import (
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/text/journal"
)

func (f *fixture) folder(who core.User, p core.Path, group core.GroupName, mode core.Mode) {
	f.t.Helper()
	f.must(f.Mkdir(f.ctx, who, p))
	f.must(f.SetAttributes(f.ctx, admin, p, core.Attributes{Group: &group, Mode: &mode}))
}

// trashedBelow returns a tree whose trash has /top/sub/f, which was owner's and readable by all but for /top.
func trashedBelow(t *testing.T, top core.Mode) (*fixture, core.VersionID) {
	f := newFixture(t)
	f.folder(owner, "/top", "lab", top)
	f.folder(owner, "/top/sub", "lab", 0o2775)
	id := f.write(owner, "/top/sub/f")
	f.must(f.Remove(f.ctx, owner, "/top/sub/f"))
	return f, id
}

func (f *fixture) removeTop() {
	f.t.Helper()
	f.must(f.Rmdir(f.ctx, admin, "/top/sub"))
	f.must(f.Rmdir(f.ctx, admin, "/top"))
}

// recovered returns a new tree made from f's journal, after edit has seen each line.
func (f *fixture) recovered(t *testing.T, edit func(journal.Line)) *fixture {
	var lines []journal.Line
	f.must(f.Export(f.ctx, true, func(line journal.Line) error {
		edit(line)
		lines = append(lines, line)
		return nil
	}))
	next := newFixture(t)
	next.made = f.made
	next.must(next.Import(next.ctx, lines))
	next.reopen()
	return next
}

func asItIs(journal.Line) {}

func asReleased(line journal.Line) {
	if line.Trash != nil {
		line.Trash.Parents = nil
	}
}

func TestRestoredDirectoriesAreAsTheyWere(t *testing.T) {
	for name, lose := range map[string]func(*fixture) *fixture{
		"removed":   func(f *fixture) *fixture { f.removeTop(); return f },
		"renamed":   func(f *fixture) *fixture { f.must(f.Rename(f.ctx, owner, "/top", "/else")); return f },
		"recovered": func(f *fixture) *fixture { f.removeTop(); return f.recovered(t, asItIs) },
	} {
		t.Log(name)
		f, id := trashedBelow(t, 0o750)
		f = lose(f)
		f.must(f.Untrash(f.ctx, admin, id, ""))
		f.attributes("/top", "owner:lab 0750")
		f.attributes("/top/sub", "owner:lab 2775")
		f.attributes("/top/sub/f", "owner:lab 0644")
	}
}

func TestUnknownDirectoriesComeBackPrivate(t *testing.T) {
	f, id := trashedBelow(t, 0o755)
	kept := f.recovered(t, asReleased)
	kept.must(kept.Untrash(kept.ctx, admin, id, ""))
	kept.attributes("/top/sub/f", "owner:lab 0644")

	f.removeTop()
	gone := f.recovered(t, asReleased)
	gone.must(gone.Untrash(gone.ctx, admin, id, ""))
	gone.attributes("/top", "owner:lab 0700")

	taken := f.recovered(t, asReleased)
	taken.folder(other, "/top", "other", 0o755)
	taken.folder(other, "/top/sub", "other", 0o755)
	taken.must(taken.Untrash(taken.ctx, admin, id, ""))
	taken.attributes("/top/sub/f", "owner:lab 0600")
}

func TestARestoreNarrowsAFileWhoseWayIsMoreOpen(t *testing.T) {
	for top, want := range map[core.Mode]string{0o700: "owner:lab 0600", 0o750: "owner:lab 0640", 0o705: "owner:lab 0600", 0o755: "owner:lab 0644"} {
		f, id := trashedBelow(t, top)
		f.must(f.Untrash(f.ctx, admin, id, "/f"))
		f.attributes("/f", want)

		f, id = trashedBelow(t, top)
		f.removeTop()
		f.folder(owner, "/top", "lab", 0o755)
		f.must(f.Untrash(f.ctx, admin, id, ""))
		f.attributes("/top/sub/f", want)
	}
	f, id := trashedBelow(t, 0o700)
	f.must(f.Untrash(f.ctx, admin, id, "/new/f"))
	f.attributes("/new", "owner:owner 0700")
	f.attributes("/new/f", "owner:lab 0644")
}

func TestARestoreKeepsOutOfAnotherUsersDirectory(t *testing.T) {
	f, id := trashedBelow(t, 0o700)
	f.removeTop()
	f.folder(other, "/top", "other", 0o700)
	f.fails(f.Untrash(f.ctx, admin, id, ""), fault.Conflict)
	f.must(f.Untrash(f.ctx, admin, id, "/top/f"))
	_, err := f.Readable(f.ctx, other, "/top/f")
	f.fails(err, fault.Permission)
}

func TestNoUserCanWaitAtLostAndFound(t *testing.T) {
	f := newFixture(t)
	id := f.write(owner, "/f")
	f.must(f.Mkdir(f.ctx, other, LostAndFound))
	f = f.recovered(t, func(line journal.Line) {
		if line.Entry != nil && line.Entry.Name == "f" {
			line.Entry.Gone = true
		}
	})
	f.must(f.Adopt(f.ctx, []core.VersionID{id}))
	f.attributes(LostAndFound, "root:root 0700")
	f.attributes(LostAndFound.Child(id.String()), "root:root 0600")
}
