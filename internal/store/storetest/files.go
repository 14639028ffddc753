package storetest

import (
	"crypto/sha256"
	"hash/adler32"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/store"
)

func testReading(s *subject) {
	content := strings.Repeat("0123456789", 60_000)
	s.put("/f", content)
	r, whole := s.open("/f"), ranges.Of(0, core.Bytes(len(content)))
	equal(s, r.Entry(), s.stat("/f"))
	equal(s, r.Imported(), false)
	equal(s, r.Key(), nil)
	adler, known := r.KnownAdler()
	equal(s, known && uint32(adler) == adler32.Checksum([]byte(content)), true)
	s.must(r.Prepare(s.ctx, whole))
	equal(s, len(r.Senders(whole)), 1)

	s.put("/f", "replaced")
	s.must(s.Delete(s.ctx, alice(), "/f"))
	equal(s, s.read(r), content)

	pieces, err := r.Pieces(whole[0], 1)
	s.must(err)
	r.Close()
	s.refused(fault.Interrupted, errOf(s.Locate(s.ctx, core.Lease{Handle: r.Handle()}, pieces[0].Chunk.ID, nil)))
	s.refused(fault.NotFound, errOf(s.OpenRead(s.ctx, alice(), "/f")))
	s.refused(fault.IsDir, errOf(s.OpenRead(s.ctx, alice(), core.Root)))
}

func testUploads(s *subject) {
	u := s.send("/f", store.Intent{Mode: 0o640}, "old")
	equal(s, u.Replaces(), false)
	saved, err := u.Checkpoint(s.ctx)
	s.must(err)
	equal(s, saved.Prefix(), 3)
	s.refused(fault.NotFound, errOf(s.Stat(s.ctx, alice(), "/f")))
	s.must(u.Commit(s.ctx))
	equal(s, s.stat("/f").Mode, 0o640)

	s.must(s.send("/f", store.Intent{Kind: store.Append}, "er").Commit(s.ctx))
	s.must(s.send("/f", store.Intent{Kind: store.Patch, Offset: 1}, "th").Commit(s.ctx))
	equal(s, s.get("/f"), "other")

	s.send("/f", store.Intent{}, "").Abandon(fault.New(fault.NoConnection, "it did not begin"))
	_, _, err = s.Held(s.ctx, alice(), "/f")
	s.refused(fault.NotFound, err)

	s.refused(fault.Interrupted, s.send("/f", store.Intent{Announced: 6}, "short").Commit(s.ctx))
	digest := sha256.Sum256([]byte("right"))
	for _, c := range []struct {
		content, after string
		kind           fault.Kind
	}{{"wrong", "other", fault.Mismatch}, {"right", "right", ""}} {
		u = s.send("/f", store.Intent{}, c.content)
		equal(s, u.Replaces(), true)
		u.Expect(checksum.Digest{Algorithm: checksum.SHA256, Value: digest[:]})
		s.refused(c.kind, u.Commit(s.ctx))
		equal(s, s.get("/f"), c.after)
	}
	s.refused(fault.Permission, errOf(s.OpenWrite(s.ctx, bob(), "/f", store.Intent{})))
}

func testImport(s *subject) {
	var reports []store.Imported
	run := func(request store.Import) error {
		return s.ImportTree(s.ctx, alice(), request, func(file store.Imported) { reports = append(reports, file) })
	}
	s.put("/taken", "not an import")
	s.must(run(store.Import{URL: s.originURL + "data", Path: "/d", Into: true, Lazy: true}))
	s.must(run(store.Import{URL: s.originURL + "data", Path: "/taken"}))
	s.refused(fault.NotFound, run(store.Import{URL: s.originURL + "absent", Path: "/d"}))
	if len(reports) != 2 {
		s.t.Fatalf("got %+v", reports)
	}
	equal(s, reports[0], store.Imported{Path: "/d/data", Size: core.Bytes(len(originContent))})
	s.refused(fault.Exists, reports[1].Err)

	r := s.open("/d/data")
	defer r.Close()
	_, known := r.KnownAdler()
	equal(s, r.Imported() && !known, true)
	r.Prefetch(ranges.Range{End: r.Size()})
	adler, err := r.Adler(s.ctx)
	s.must(err)
	equal(s, uint32(adler), adler32.Checksum([]byte(originContent)))
	equal(s, s.read(r), originContent)
}
