package catalogue

import (
	"math/rand/v2"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

// change tries one random operation. Many are refused, which changes nothing.
func (s *site) change(random *rand.Rand) {
	paths := []core.Path{"/a", "/b", "/\xff\n\"", "/a/a", "/a/b", "/b/a", "/a/a/a"}
	p, q := paths[random.IntN(len(paths))], paths[random.IntN(len(paths))]
	who := core.User{Name: []core.UserName{"alice", "bob"}[random.IntN(2)], Admin: true}
	file, _ := s.Stat(s.ctx, who, p)
	switch n := random.IntN(4); random.IntN(13) {
	case 0, 1, 2:
		v := core.Version{ID: s.era.Version(uint64(s.Change())), Size: core.Bytes(n) * core.MiB}
		for i := range n {
			v.Chunks = append(v.Chunks, core.Chunk{ID: v.ID.Chunk(uint32(i)), Offset: core.Bytes(i) * core.MiB, Length: core.MiB, Sum: core.Sum(random.Uint32())})
		}
		_ = s.Commit(s.ctx, namespace.Write{Who: who, Path: p, Version: namespace.Stored{Version: v, Keeping: namespace.Keeping{Replicas: 2}}, Extends: n == 3})
	case 3:
		_ = s.Mkdir(s.ctx, who, p)
	case 4:
		_ = s.Rename(s.ctx, who, p, q)
	case 5:
		_, _ = s.Remove(s.ctx, who, p), s.Rmdir(s.ctx, who, q)
	case 6:
		_ = s.SetAttributes(s.ctx, who, p, core.Attributes{Owner: &who.Name, Mode: new(core.Mode(random.IntN(0o2000))), ModTime: new(time.Unix(int64(random.Int32())-1e9, 7))})
	case 7:
		_ = s.SetPolicy(s.ctx, p, func(policy *core.Policy) { policy.Replicas, policy.Pinned = n, n == 1 })
	case 8:
		_ = s.MarkDurable(s.ctx, file.Version, core.DurableCopy{Object: "data/bundle", Offset: core.Bytes(n)}, core.Digests{MD5: []byte("0123456789abcdef")})
	case 9:
		var last core.VersionID
		s.must(s.Trash(s.ctx, func(item namespace.Trashed) error { last = item.Entry.Version; return nil }))
		_ = s.Untrash(s.ctx, who, last, p)
	case 10:
		_, _ = s.PurgeTrash(s.ctx, time.Now().Add(time.Duration(n-2)*time.Hour))
	case 11:
		_ = s.SetQuota(s.ctx, who.Name, core.Bytes(n)*core.GiB)
	case 12:
		_ = s.SetKeeping(s.ctx, map[core.VersionID]namespace.Keeping{file.Version: {Replicas: n + 1, Pinned: n == 0}})
	}
}

// The namespace changes and segments are written between any two calls of the back
// end, which fails at any call, before or after its effect. Whatever is left must
// replay to a state that the namespace was in, no older than the writer claimed.
func TestReplayGivesTheNamespaceAfterAnyCrash(t *testing.T) {
	dir := t.TempDir()
	rapid.Check(t, func(t *rapid.T) {
		s := newSite(t, dir)
		random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		states := map[core.Change]string{s.Change(): s.describe(s.Namespace)}
		change := func() {
			before := s.Change()
			for s.Change() == before {
				s.change(random)
			}
			states[s.Change()] = s.describe(s.Namespace)
		}
		s.must(s.writer.Sync(s.ctx))
		calls := 0
		s.shelf.unlisted = rapid.Bool().Draw(t, "unlisted")
		s.shelf.gate = func() error {
			if calls--; calls < 0 {
				return fault.New(fault.Unavailable, "the shelf is out of reach")
			}
			if random.IntN(8) == 0 {
				change()
				if len(s.writer.lock) == 0 { // this is the compactor
					_ = s.writer.Sync(s.ctx)
				}
			}
			return nil
		}
		s.restart()
		var claimed core.Change
		for range rapid.IntRange(1, 16).Draw(t, "rounds") {
			change()
			calls = rapid.IntRange(0, 24).Draw(t, "calls")
			var err error
			switch rapid.SampledFrom([]string{"sync", "sync", "compact", "compact", "rewrite"}).Draw(t, "work") {
			case "sync":
				err = s.writer.Sync(s.ctx)
			case "compact":
				err = s.compactNow()
			case "rewrite":
				err = s.writer.Restart(s.ctx)
			}
			if err != nil && calls >= 0 {
				t.Fatalf("with no fault: %v", err)
			}
			for s.writer.Holds(claimed + 1) {
				claimed++
			}
			tree, replayErr := s.replay()
			s.must(replayErr)
			if got := s.describe(tree); tree.Change() < claimed || got != states[tree.Change()] {
				t.Fatalf("%q reaches change %d of %d claimed, as\n%s\nwant\n%s", s.names(), tree.Change(), claimed, got, states[tree.Change()])
			}
			if err != nil && rapid.Bool().Draw(t, "crash") {
				s.restart()
			}
		}
		s.shelf.gate = noFault
		s.restart()
		s.must(s.writer.Sync(s.ctx))
		s.wantCurrent()
	})
}
