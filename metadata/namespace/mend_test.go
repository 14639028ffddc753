package namespace

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/text/journal"
)

// open opens the fixture's store again, as a recovery or a start does.
func (f *fixture) open(o Options) (flaws []string) {
	o.Now, o.Journal = func() time.Time { return f.clock }, true
	o.Mended = func(flaw Flaw, p core.Path) { flaws = append(flaws, fmt.Sprint(flaw, " ", p)) }
	var err error
	f.Namespace, err = Open(f.ctx, f.store, o)
	f.must(err)
	return flaws
}

// segment returns what has changed since the last one.
func (f *fixture) segment(whole bool) (lines []journal.Line) {
	f.must(f.Export(f.ctx, whole, func(line journal.Line) error {
		lines = append(lines, line)
		return nil
	}))
	f.must(f.Exported(f.ctx, f.Change()))
	return lines
}

// replayed returns a store made of the segments that are not nil. Without ordered,
// it is mended as one that an earlier release has recovered.
func replayed(t *testing.T, segments [][]journal.Line, ordered bool) (f *fixture, flaws []string) {
	f = newFixture(t)
	var recency Recency
	gap := false
	for _, lines := range segments {
		gap = gap || lines == nil
		for _, line := range lines {
			if gap && ordered {
				recency.Note(line)
			}
		}
	}
	f.must(f.Import(f.ctx, slices.Concat(segments...)))
	return f, f.open(Options{Recency: recency})
}

func (f *fixture) tree() (all []Visit) {
	ids := map[core.EntryID]core.Path{}
	f.must(f.Walk(f.ctx, core.Root, func(v Visit) error {
		if other, taken := ids[v.ID]; taken {
			return fmt.Errorf("%s and %s are one entry", other, v.Path)
		}
		ids[v.ID], all = v.Path, append(all, v)
		return nil
	}))
	return all
}

func (f *fixture) changeAtRandom(dice *rand.Rand) {
	f.clock = f.clock.Add(time.Second)
	all := f.tree()
	dirs := slices.DeleteFunc(slices.Clone(all), func(v Visit) bool { return !v.IsDir })
	old, fresh := all[dice.IntN(len(all))], dirs[dice.IntN(len(dirs))].Path.Child(string(rune('a'+dice.IntN(3))))
	// Many of these are refused, and change nothing.
	switch dice.IntN(11) {
	case 0, 1:
		_ = f.Mkdir(f.ctx, admin, fresh)
	case 2, 3:
		_ = f.Commit(f.ctx, Write{Who: admin, Path: fresh, Version: f.version(1), Extends: dice.IntN(3) == 0})
	case 4, 5, 6:
		_ = f.Rename(f.ctx, admin, old.Path, fresh)
	case 7:
		_ = f.remove(f.ctx, admin, old.Path, old.IsDir)
	case 8:
		_ = f.SetAttributes(f.ctx, admin, old.Path, core.Attributes{Owner: new(core.UserName(fmt.Sprint("user", dice.IntN(3))))})
	case 9:
		_ = f.Untrash(f.ctx, admin, core.Era{1}.Version(1+dice.Uint64N(f.made+1)), fresh)
	default:
		_ = f.AddDigests(f.ctx, core.Era{1}.Version(1+dice.Uint64N(f.made+1)), core.Digests{MD5: []byte(f.clock.String())})
		_, _ = f.PurgeTrash(f.ctx, f.clock.Add(-20*time.Second))
	}
}

// wantSound returns the versions that there are.
func (f *fixture) wantSound() map[core.VersionID]State {
	f.t.Helper()
	referred, used, all := map[core.VersionID]State{}, map[core.UserName]Usage{}, f.tree()
	refer := func(id core.VersionID, state State) {
		if _, twice := referred[id]; twice {
			f.t.Fatalf("version %s is referred to twice", id)
		}
		referred[id] = state
	}
	for _, v := range all {
		if !v.IsDir {
			refer(v.Version, StateLive)
			used[v.Owner] = Usage{Used: used[v.Owner].Used + v.Size}
		}
	}
	f.must(f.Trash(f.ctx, func(item Trashed) error {
		refer(item.Entry.Version, StateTrashed)
		return nil
	}))
	stored := map[core.VersionID]State{}
	f.must(f.Versions(f.ctx, func(v Stored) error {
		stored[v.ID] = v.State
		return nil
	}))
	usages, err := f.Usages(f.ctx)
	f.must(err)
	f.equal("versions", stored, referred)
	f.equal("usage", usages, used)
	f.equal("entries that can be reached", len(all), len(f.keys(entryPrefix)))
	return stored
}

func TestAnySegmentsMayBeLost(t *testing.T) {
	for seed := range uint64(30) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			dice, live := rand.New(rand.NewPCG(seed, 0)), newFixture(t)
			live.open(Options{})
			segments := [][]journal.Line{live.segment(true)}
			for range 20 {
				for range 4 {
					live.changeAtRandom(dice)
				}
				segments = append(segments, live.segment(false))
			}
			_, flaws := replayed(t, segments, true)
			live.equal("flaws of a whole journal", flaws, []string(nil))

			for round := range 4 {
				left, described := slices.Clone(segments), map[core.VersionID]bool{}
				for range 1 + dice.IntN(8) {
					left[1+dice.IntN(len(left)-1)] = nil
				}
				for _, line := range slices.Concat(left...) {
					if line.Version != nil {
						described[line.Version.ID] = !line.Version.Gone
					}
				}
				maps.DeleteFunc(described, func(_ core.VersionID, there bool) bool { return !there })
				f, _ := replayed(t, left, round > 0)
				f.equal("versions kept", len(f.wantSound()), len(described))
				f.wantEmptiable(f.ctx)
			}
		})
	}
}

// wantEmptiable restores all of the trash, and then deletes everything.
func (f *fixture) wantEmptiable(ctx context.Context) {
	f.must(f.Trash(ctx, func(item Trashed) error {
		return f.Untrash(ctx, admin, item.Entry.Version, core.Root.Child(item.Entry.Version.String()))
	}))
	for _, v := range slices.Backward(f.tree()[1:]) {
		f.must(f.remove(ctx, admin, v.Path, v.IsDir))
	}
	f.clock = f.clock.Add(time.Hour)
	_, err := f.PurgeTrash(ctx, f.clock)
	f.must(err)
	f.equal("versions left", len(f.wantSound()), 0)
}

func TestOfTwoNamesTheLaterStays(t *testing.T) {
	live := newFixture(t)
	live.open(Options{})
	live.write(admin, "/a")
	segments := [][]journal.Line{live.segment(true), nil}
	live.must(live.Rename(live.ctx, admin, "/a", "/b"))
	live.must(live.Mkdir(live.ctx, admin, "/lost"))
	live.segment(false)
	live.must(live.Rename(live.ctx, admin, "/b", "/c"))
	live.must(live.Mkdir(live.ctx, admin, "/lost/deep"))
	inside := live.write(admin, "/lost/deep/f")
	lost := live.stat("/lost").ID
	// The directory's own line went with the lost segment.
	last := slices.DeleteFunc(live.segment(false), func(l journal.Line) bool { return l.Entry != nil && l.Entry.Name == "lost" })

	f, flaws := replayed(t, append(segments, last), true)
	found := LostAndFound.Child(fmt.Sprint("directory-", lost))
	f.equal("flaws", flaws, []string{"second name /a", "no name " + string(found)})
	f.equal("the later name", f.stat("/c").Version, live.stat("/c").Version)
	f.equal("the file of the lost directory", f.stat(found+"/deep/f").Version, inside)
}
