package namespace

import (
	"bytes"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/kv"
)

func TestChunksSpanPages(t *testing.T) {
	f := newFixture(t)
	id := f.version(0).ID
	for _, size := range []struct{ chunks, keys int }{{64, 1}, {65, 2}, {64 + 4096, 2}, {64 + 4097, 3}, {20000, 6}, {70, 2}, {0, 1}, {9000, 4}} {
		v := f.version(size.chunks)
		v.ID, v.State = id, StatePending
		f.must(f.SavePending(f.ctx, owner, "/f", PendingUpload{Version: v}))
		f.reopen()
		got, err := f.Version(f.ctx, id)
		f.must(err)
		f.equal("version", got, v)
		f.equal("keys", len(f.keys(versionPrefix)), size.keys)
		got, err = f.Header(f.ctx, id)
		f.must(err)
		v.Chunks = nil
		f.equal("header", got, v)
	}
	f.must(f.DropPending(f.ctx, owner, "/f"))
	f.equal("keys", len(f.keys(versionPrefix)), 0)
	_, err := f.Version(f.ctx, id)
	f.fails(err, fault.NotFound)
}

func TestDigestsMerge(t *testing.T) {
	f := newFixture(t)
	id := f.write(owner, "/f")
	f.must(f.AddDigests(f.ctx, id, core.Digests{MD5: []byte{1}, SHA1: []byte{2}}))
	f.must(f.MarkDurable(f.ctx, id, core.DurableCopy{Object: "o"}, core.Digests{SHA256: []byte{3}, MD5: []byte{}}))
	f.must(f.AddDigests(f.ctx, id, core.Digests{CRC32C: []byte{4}}))
	v, err := f.Header(f.ctx, id)
	f.must(err)
	f.equal("digests", v.Digests, core.Digests{MD5: []byte{1}, SHA1: []byte{2}, SHA256: []byte{3}, CRC32C: []byte{4}})
	f.fails(f.AddDigests(f.ctx, f.version(0).ID, v.Digests), fault.NotFound)
}

func TestBadWritesAreRefused(t *testing.T) {
	f := newFixture(t)
	old, deletable := f.write(owner, "/f"), f.version(0).ID
	f.must(f.MarkDurable(f.ctx, deletable, core.DurableCopy{Object: "o"}, core.Digests{}))
	for kind, spoilers := range map[fault.Kind][]func(*Write){
		fault.Invalid: {
			func(w *Write) { w.Version.ID = core.VersionID{} },
			func(w *Write) { w.Version.Size = 1 },
			func(w *Write) { w.Version.Chunks[1].Offset = 1 },
			func(w *Write) { w.Version.Chunks[1].Length = 0 },
			func(w *Write) { w.Version.Chunks[1].ID = core.ChunkID{} },
		},
		fault.Limit:    {func(w *Write) { w.Version.Size = core.MaxFileSize + 1 }},
		fault.Conflict: {func(w *Write) { w.Version.ID = old }, func(w *Write) { w.Version.ID = deletable }},
		fault.BadName: {
			func(w *Write) { w.Path = "" }, func(w *Write) { w.Path = "f" },
			func(w *Write) { w.Path = "/f/" }, func(w *Write) { w.Path = "/a\nb" },
		},
	} {
		for _, spoil := range spoilers {
			w := Write{Who: owner, Path: "/f", Version: f.version(2)}
			spoil(&w)
			f.fails(f.Commit(f.ctx, w), kind)
		}
	}
	f.equal("version", f.stat("/f").Version, old)
}

func TestRewriteKeepsTheDurableCopy(t *testing.T) {
	f := newFixture(t)
	bare := f.version(1)
	held := bare
	held.Durable = &core.DurableCopy{Object: "o"}
	f.must(f.SavePending(f.ctx, owner, "/f", PendingUpload{Version: held}))
	f.fails(f.Commit(f.ctx, Write{Who: owner, Path: "/f", Version: bare}), fault.Conflict)
	f.must(f.Commit(f.ctx, Write{Who: owner, Path: "/f", Version: held}))
}

func TestDamageFailsTheScan(t *testing.T) {
	flip := func(t kv.Txn, key []byte) error {
		value, _ := t.Get(key)
		value = bytes.Clone(value)
		value[len(value)/2] ^= 1
		return t.Put(key, value)
	}
	for name, harm := range map[string]func(kv.Txn, core.VersionID) error{
		"bit in header": func(t kv.Txn, id core.VersionID) error { return flip(t, versionKey(id)) },
		"bit in page":   func(t kv.Txn, id core.VersionID) error { return flip(t, pageKey(id, 1)) },
		"empty header":  func(t kv.Txn, id core.VersionID) error { return t.Put(versionKey(id), nil) },
		"lost header":   func(t kv.Txn, id core.VersionID) error { return t.Delete(versionKey(id)) },
		"lost page":     func(t kv.Txn, id core.VersionID) error { return t.Delete(pageKey(id, 0)) },
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			v := f.version(5000)
			f.must(f.Commit(f.ctx, Write{Who: owner, Path: "/f", Version: v}))
			f.must(f.store.Update(f.ctx, func(t kv.Txn) error { return harm(t, v.ID) }))
			f.fails(f.Versions(f.ctx, func(Stored) error { return nil }), fault.Corrupt)
		})
	}
}

func TestNewerFormatIsRefused(t *testing.T) {
	f := newFixture(t)
	for value, kind := range map[string]fault.Kind{"2": fault.Unsupported, "x": fault.Corrupt} {
		f.must(f.store.Update(f.ctx, func(t kv.Txn) error { return t.Put([]byte(formatKey), []byte(value)) }))
		_, err := Open(f.ctx, f.store, Options{})
		f.fails(err, kind)
	}
}

func TestChangedSeesTheCommitAndMayWrite(t *testing.T) {
	f := newFixture(t)
	f.changed = func(id core.VersionID) {
		_, err := f.Version(f.ctx, id)
		f.must(err)
		f.must(f.Mkdir(f.ctx, owner, "/seen"))
	}
	f.write(owner, "/f")
	f.stat("/seen")
}

// fill makes many one-chunk files in the root, far faster than one by one.
func (f *fixture) fill(count int, each func(*txn, place) error) {
	for count > 0 {
		batch := min(count, 2000)
		count -= batch
		f.must(f.update(f.ctx, func(t *txn) error {
			for i := range batch {
				v := f.version(1)
				pl, err := t.locate(admin, core.Path(fmt.Sprintf("/%d-%d", count, i)))
				if err == nil {
					pl.Entry = core.Entry{ID: core.EntryID(f.made + 1), Version: v.ID}
					err = errors.Join(t.putVersion(v, StateLive, nil), each(t, pl))
				}
				if err != nil {
					return err
				}
			}
			return nil
		}))
	}
}

func TestLongTrashIsListedAndPurgedInParts(t *testing.T) {
	const count = 2*trashPage + 1
	f := newFixture(t)
	f.fill(count, func(t *txn, pl place) error { return t.trash(admin, pl) })
	listed := map[core.Path]int{}
	f.must(f.Trash(f.ctx, func(item Trashed) error { listed[item.Path]++; return nil }))
	f.equal("listed", len(listed), count)

	var leftAtFirst int
	f.changed = func(core.VersionID) {
		if leftAtFirst == 0 {
			leftAtFirst = len(f.keys(trashPrefix))
		}
	}
	purged, err := f.PurgeTrash(f.ctx, f.clock.Add(time.Nanosecond))
	f.must(err)
	f.equal("purged", purged, count)
	f.equal("left after one transaction", leftAtFirst, count-sweepVersions)
	f.equal("versions left", len(f.keys(versionPrefix)), 0)
}

// BenchmarkMillionFiles times what a restart does, and a full listing.
func BenchmarkMillionFiles(b *testing.B) {
	const count = 1_000_000
	f := fixtureIn(b, b.TempDir())
	f.changed = func(core.VersionID) {}
	f.fill(count, func(t *txn, pl place) error { return t.save(pl.node) })
	b.Run("ReopenAndScan", func(b *testing.B) {
		for b.Loop() {
			f.reopen()
			seen := 0
			f.must(f.Versions(f.ctx, func(Stored) error { seen++; return nil }))
			f.equal("versions", seen, count)
		}
	})
	b.Run("List", func(b *testing.B) {
		for b.Loop() {
			for after, seen := "", 0; seen < count; seen += 1000 {
				page, err := f.List(f.ctx, admin, core.Root, after, 1000)
				f.must(err)
				after = page[999].Name
			}
		}
	})
}
