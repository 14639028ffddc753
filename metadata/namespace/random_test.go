package namespace

import (
	"cmp"
	"maps"
	"os"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// machine does random things to a namespace and to the model. rapid takes each
// exported method as one kind of step, and calls Check after every step.
type machine struct {
	f      *fixture
	m      *model
	before map[core.VersionID]Stored
}

func TestAgreesWithModel(t *testing.T) {
	base := t.TempDir()
	rapid.Check(t, func(t *rapid.T) {
		dir, err := os.MkdirTemp(base, "")
		if err != nil {
			t.Fatal(err)
		}
		f := fixtureIn(t, dir)
		root := core.Entry{ID: 1, Name: "/", IsDir: true, Owner: "root", Group: "root", Mode: 0o1777, ModTime: f.clock}
		t.Repeat(rapid.StateMachineActions(&machine{f: f, before: map[core.VersionID]Stored{}, m: &model{
			lastID: 1, entries: map[core.Path]core.Entry{core.Root: root},
			versions: map[core.VersionID]Stored{}, trash: map[core.VersionID]Trashed{},
			pending: map[core.Path]PendingUpload{}, deletable: map[core.VersionID]DeletableCopy{},
		}}))
	})
}

// path favours paths that exist or could.
func (x *machine) path(t *rapid.T) core.Path {
	p := rapid.SampledFrom(slices.Sorted(maps.Keys(x.m.entries))).Draw(t, "path")
	least := 0
	if p == core.Root && rapid.IntRange(0, 9).Draw(t, "below") < 9 {
		least = 1
	}
	for range max(least, rapid.SampledFrom([]int{0, 1, 0, 1, 2}).Draw(t, "depth")) {
		p = p.Child(rapid.SampledFrom([]string{"a", "ab", "\xff"}).Draw(t, "name"))
	}
	return p
}

func (x *machine) id(t *rapid.T) core.VersionID {
	if x.f.made == 0 {
		t.Skip("no version yet")
	}
	ids := slices.SortedFunc(maps.Keys(x.m.trash), compareIDs)
	ids = append(ids, core.Era{1}.Version(rapid.Uint64Range(1, x.f.made).Draw(t, "counter")))
	return rapid.SampledFrom(ids).Draw(t, "id")
}

func (x *machine) upload(t *rapid.T, p core.Path) Stored {
	v := x.f.version(rapid.SampledFrom([]int{0, 1, headerChunks + 1}).Draw(t, "chunks"))
	if u, found := x.m.pending[p]; found && rapid.Bool().Draw(t, "resume") {
		v.ID = u.Version.ID
	}
	return v
}

func (x *machine) past(t *rapid.T) time.Time {
	return x.f.clock.Add(-time.Duration(rapid.IntRange(0, 20).Draw(t, "age")) * time.Second)
}

func (x *machine) Mkdir(t *rapid.T) {
	p := x.path(t)
	x.f.fails(x.f.Mkdir(x.f.ctx, admin, p), x.m.mkdir(p))
}

func (x *machine) Rmdir(t *rapid.T) {
	p := x.path(t)
	x.f.fails(x.f.Rmdir(x.f.ctx, admin, p), x.m.remove(p, true))
}

func (x *machine) Remove(t *rapid.T) {
	p := x.path(t)
	x.f.fails(x.f.Remove(x.f.ctx, admin, p), x.m.remove(p, false))
}

func (x *machine) Rename(t *rapid.T) {
	from, to := x.path(t), x.path(t)
	x.f.fails(x.f.Rename(x.f.ctx, admin, from, to), x.m.rename(from, to))
}

func (x *machine) Commit(t *rapid.T) {
	for range 2 {
		w := Write{Who: admin, Path: x.path(t), Extends: rapid.Bool().Draw(t, "extends")}
		w.Version = x.upload(t, w.Path)
		w.Over = rapid.SampledFrom([]*core.VersionID{nil, new(x.m.entries[w.Path].Version), {}}).Draw(t, "over")
		x.f.fails(x.f.Commit(x.f.ctx, w), x.m.commit(w))
		x.Check(t)
	}
}

func (x *machine) SavePending(t *rapid.T) {
	p := x.path(t)
	u := PendingUpload{Version: x.upload(t, p), Base: x.m.entries[p].Version}
	x.f.fails(x.f.SavePending(x.f.ctx, admin, p, u), x.m.savePending(p, u))
}

func (x *machine) DropPending(t *rapid.T) {
	p := x.path(t)
	x.f.must(x.f.DropPending(x.f.ctx, admin, p))
	x.m.dropPending(p)
	_, err := x.f.Pending(x.f.ctx, admin, p)
	x.f.fails(err, fault.NotFound)
}

func (x *machine) Untrash(t *rapid.T) {
	id, to := x.id(t), rapid.SampledFrom([]core.Path{"", x.path(t)}).Draw(t, "to")
	x.f.fails(x.f.Untrash(x.f.ctx, admin, id, to), x.m.untrash(id, to))
}

func (x *machine) Sweep(t *rapid.T) {
	before := x.past(t)
	purged, err := x.f.PurgeTrash(x.f.ctx, before)
	x.f.must(err)
	expired, err := x.f.ExpirePendingAfter(x.f.ctx, x.f.clock.Sub(before))
	x.f.must(err)
	x.f.equal("purged and expired", []int{purged, expired}, []int{x.m.purge(before), x.m.expire(before)})
}

func (x *machine) MarkDurable(t *rapid.T) {
	id, at := x.id(t), core.DurableCopy{Object: x.f.clock.String(), Offset: 7}
	if x.m.versions[id].State == StatePending {
		t.Skip("pending uploads are not flushed")
	}
	x.f.must(x.f.MarkDurable(x.f.ctx, id, at, core.Digests{}))
	x.m.markDurable(id, at)
}

func (x *machine) DeleteCopy(t *rapid.T) {
	id := x.id(t)
	x.f.must(x.f.CopyDeleted(x.f.ctx, id))
	delete(x.m.deletable, id)
}

func (x *machine) Reopen(*rapid.T) {
	x.f.must(x.f.SaveUptime(x.f.ctx))
	x.f.reopen()
}

func (x *machine) Check(*rapid.T) {
	f, m := x.f, x.m
	x.checkTree()
	versions, pages := map[core.VersionID]Stored{}, 0
	f.must(f.Versions(f.ctx, func(v Stored) error {
		versions[v.ID] = v
		pages += pageCount(len(v.Chunks))
		return nil
	}))
	f.equal("versions", versions, m.versions)
	f.equal("version keys", len(f.keys(versionPrefix)), len(versions)+pages)

	var trash []Trashed
	f.must(f.Trash(f.ctx, func(item Trashed) error { trash = append(trash, item); return nil }))
	f.equal("trash", trash, slices.SortedFunc(maps.Values(m.trash), func(a, b Trashed) int {
		return cmp.Or(a.Deleted.Compare(b.Deleted), compareIDs(a.Entry.Version, b.Entry.Version))
	}))

	for p, want := range m.pending {
		got, err := f.Pending(f.ctx, admin, p)
		f.must(err)
		f.equal("pending", got, want)
	}
	f.equal("pending keys", len(f.keys(pendingPrefix)), len(m.pending))

	deletable, err := f.DeletableCopies(f.ctx, MaxPage)
	f.must(err)
	f.equal("deletable", deletable, slices.SortedFunc(maps.Values(m.deletable), func(a, b DeletableCopy) int { return compareIDs(a.Version, b.Version) }))

	slices.SortFunc(f.changes, compareIDs)
	f.equal("changed", f.changes, m.changedSince(x.before))
	f.changes, x.before = nil, maps.Clone(m.versions)
	f.clock = f.clock.Add(time.Second)
	m.now = f.clock
}

func (x *machine) checkTree() {
	f := x.f
	f.equal("entry keys", len(f.keys(entryPrefix)), len(x.m.entries))
	for p, e := range x.m.entries {
		f.equal("stat", f.stat(p), e)
		if !e.IsDir {
			continue
		}
		var listed []core.Entry
		for after := ""; ; after = listed[len(listed)-1].Name {
			page, err := f.List(f.ctx, admin, p, after, 2)
			f.must(err)
			if listed = append(listed, page...); len(page) < 2 {
				break
			}
		}
		f.equal("list", listed, x.m.list(p))
	}
}
