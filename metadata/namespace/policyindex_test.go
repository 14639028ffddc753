package namespace

import (
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

func (f *fixture) govern(p core.Path, policy core.Policy) {
	f.t.Helper()
	f.must(f.SetPolicy(f.ctx, p, func(set *core.Policy) { *set = policy }))
}

func TestOnlyAnAdministratorTakesAPolicyFromItsPath(t *testing.T) {
	for _, policy := range []core.Policy{{Encrypt: core.On}, {Replicas: 3}, {Pinned: true}} {
		f := newFixture(t)
		for _, p := range []core.Path{"/a", "/a/b", "/a/b/c", "/a/b/c2", "/a2"} {
			f.must(f.Mkdir(f.ctx, owner, p))
		}
		f.govern("/a/b/c", policy)
		for _, f := range []*fixture{f.recovered(t, asItIs), f} {
			f.fails(f.Rmdir(f.ctx, owner, "/a/b/c"), fault.Permission)
			for _, move := range [][2]core.Path{{"/a/b/c", "/x"}, {"/a/b", "/x"}, {"/a", "/x"}, {"/a/b/c2", "/a/b/c"}} {
				f.fails(f.Rename(f.ctx, owner, move[0], move[1]), fault.Permission)
			}
			f.must(f.Rename(f.ctx, owner, "/a/b/c2", "/a/b/c/d"))
			f.must(f.Rmdir(f.ctx, owner, "/a/b/c/d"))

			f.must(f.Rename(f.ctx, admin, "/a/b", "/a2/b"))
			f.must(f.Rename(f.ctx, owner, "/a", "/free"))
			f.fails(f.Rename(f.ctx, owner, "/a2", "/x"), fault.Permission)
			f.govern("/a2/b/c", core.Policy{})
			f.must(f.Rename(f.ctx, owner, "/a2", "/x"))
			f.govern("/x/b/c", policy)
			f.must(f.Rmdir(f.ctx, admin, "/x/b/c"))
			f.equal("index", len(f.keys(policyIndexPrefix)), 0)
		}
	}
}

func TestAUserMovesNothingInClearUnderEncryption(t *testing.T) {
	f := newFixture(t)
	for _, p := range []core.Path{"/secret", "/d", "/d/sub"} {
		f.must(f.Mkdir(f.ctx, owner, p))
	}
	f.write(owner, "/secret/earlier")
	f.govern("/secret", core.Policy{Encrypt: core.On})
	f.write(owner, "/d/sub/clear")
	sealed := f.version(1)
	sealed.Key = "wrapped"
	f.must(f.Commit(f.ctx, Write{Who: owner, Path: "/d/sealed", Version: sealed}))

	f.fails(f.Rename(f.ctx, owner, "/d/sub/clear", "/secret/f"), fault.Permission)
	f.fails(f.Rename(f.ctx, owner, "/d/sub/clear", "/secret/earlier"), fault.Permission)
	f.fails(f.Rename(f.ctx, owner, "/d", "/secret/d"), fault.Permission)
	f.must(f.Rename(f.ctx, owner, "/secret/earlier", "/secret/renamed"))
	f.must(f.Rename(f.ctx, admin, "/d/sub/clear", "/secret/f"))
	f.must(f.Rename(f.ctx, owner, "/d", "/secret/d"))
}

func TestAFileThatReplacesAPinnedOneIsPinned(t *testing.T) {
	f := newFixture(t)
	f.write(owner, "/f")
	f.govern("/f", core.Policy{Pinned: true})
	f.write(owner, "/f.new")
	f.must(f.Rename(f.ctx, owner, "/f.new", "/f"))
	f.equal("pinned", f.stat("/f").Policy.Pinned, true)
	f.must(f.Remove(f.ctx, owner, "/f"))
}
