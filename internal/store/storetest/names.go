package storetest

import (
	"crypto/sha256"
	"fmt"
	"time"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/store"
)

func testStat(s *subject) {
	const name = "caf\xe9" // not UTF-8
	s.put("/"+name, "12345")
	e := s.stat("/" + name)
	if e.Name != name || e.IsDir || e.Size != 5 || e.Owner != "alice" || e.ID == 0 || e.Version.IsZero() || time.Since(e.ModTime).Abs() > time.Hour {
		s.t.Errorf("got %+v", e)
	}
	equal(s, s.stat(core.Root).IsDir, true)
	s.refused(fault.NotFound, errOf(s.Stat(s.ctx, alice(), "/absent")))
}

func testReadable(s *subject) {
	s.must(s.send("/f", store.Intent{Mode: 0o600}, "secret").Commit(s.ctx))
	entry, err := s.Readable(s.ctx, alice(), "/f")
	s.must(err)
	equal(s, entry.Version, s.stat("/f").Version)
	s.refused(fault.Permission, errOf(s.Readable(s.ctx, bob(), "/f")))
	s.must(errOf(s.Readable(s.ctx, core.User{Name: "boss", Admin: true}, "/f")))
	s.refused(fault.IsDir, errOf(s.Readable(s.ctx, alice(), core.Root)))
}

func testList(s *subject) {
	for _, p := range []core.Path{"/b", "/a", "/C"} {
		s.must(s.Mkdir(s.ctx, alice(), p))
	}
	for after, want := range map[string]string{"": "Ca", "a": "b", "b": ""} {
		page, err := s.List(s.ctx, alice(), core.Root, after, 2)
		s.must(err)
		names := ""
		for _, e := range page {
			names += e.Name
		}
		equal(s, names, want)
	}
	s.put("/f", "")
	s.refused(fault.NotDir, errOf(s.List(s.ctx, alice(), "/f", "", store.MaxPage)))
}

func testInterrupted(s *subject) {
	s.interrupt("/f", "123")
	length, partial, err := s.Length(s.ctx, alice(), "/f")
	equal(s, fmt.Sprint(length == 3, partial, err), "true true <nil>")
	length, chunks, err := s.Held(s.ctx, alice(), "/f")
	s.must(err)
	if length != 3 || len(chunks) != 1 || chunks[0].Sum == 0 || chunks[0] != (core.Chunk{Length: 3, Sum: chunks[0].Sum}) {
		s.t.Errorf("%d bytes are held in %+v", length, chunks)
	}
	_, _, err = s.Held(s.ctx, bob(), "/f")
	s.refused(fault.NotFound, err)

	s.refused(fault.BadResume, errOf(s.OpenWrite(s.ctx, alice(), "/f", store.Intent{Kind: store.Resume, Held: ranges.Of(0, 4)})))
	s.must(s.send("/f", store.Intent{Kind: store.Resume, Held: ranges.Of(0, 3)}, "45").Commit(s.ctx))
	equal(s, s.get("/f"), "12345")
	length, partial, err = s.Length(s.ctx, alice(), "/f")
	equal(s, fmt.Sprint(length == 5, partial, err), "true false <nil>")
}

func testDirectories(s *subject) {
	s.refused(fault.Permission, s.Mkdir(s.ctx, core.User{Name: "alice", ReadOnly: true}, "/d"))
	s.must(s.Mkdir(s.ctx, alice(), "/d"))
	s.refused(fault.Exists, s.Mkdir(s.ctx, alice(), "/d"))
	s.refused(fault.NotFound, s.Mkdir(s.ctx, alice(), "/absent/d"))
	s.put("/d/f", "")
	s.refused(fault.NotEmpty, s.Rmdir(s.ctx, alice(), "/d"))
	s.refused(fault.NotDir, s.Rmdir(s.ctx, alice(), "/d/f"))
	s.must(s.Delete(s.ctx, alice(), "/d/f"))
	s.must(s.Rmdir(s.ctx, alice(), "/d"))
	s.refused(fault.NotFound, s.Rmdir(s.ctx, alice(), "/d"))
}

func testDelete(s *subject) {
	s.must(s.Mkdir(s.ctx, alice(), "/d"))
	s.refused(fault.IsDir, s.Delete(s.ctx, alice(), "/d"))
	s.put("/d/both", "old")
	s.refused(fault.Permission, s.Delete(s.ctx, bob(), "/d/both"))
	for _, p := range []core.Path{"/d/both", "/d/only interrupted"} {
		s.interrupt(p, "new")
		s.must(s.Delete(s.ctx, alice(), p))
		s.refused(fault.NotFound, s.Delete(s.ctx, alice(), p))
	}
}

func testRename(s *subject) {
	s.put("/from", "moved")
	s.put("/to", "replaced")
	id := s.stat("/from").ID
	s.must(s.Rename(s.ctx, alice(), "/from", "/to"))
	equal(s, s.get("/to"), "moved")
	equal(s, s.stat("/to").ID, id)
	s.refused(fault.NotFound, s.Rename(s.ctx, alice(), "/from", "/to"))
}

func testSetAttributes(s *subject) {
	s.put("/f", "")
	when := time.Date(2001, 2, 3, 4, 5, 6, 0, time.UTC)
	s.must(s.SetAttributes(s.ctx, alice(), "/f", core.Attributes{Group: new(core.GroupName("lab")), Mode: new(core.Mode(0)), ModTime: &when}))
	s.refused(fault.Permission, s.SetAttributes(s.ctx, alice(), "/f", core.Attributes{Mode: new(core.Mode(0o777)), Owner: new(bob().Name)}))
	s.must(s.SetAttributes(s.ctx, core.User{Name: "boss", Admin: true}, "/f", core.Attributes{Owner: new(bob().Name)}))
	if e := s.stat("/f"); e.Owner != "bob" || e.Group != "lab" || e.Mode != 0 || !e.ModTime.Equal(when) {
		s.t.Errorf("got %+v", e)
	}
}

func testChecksum(s *subject) {
	s.put("/f", "123456789")
	for part, want := range map[ranges.Range]string{{End: core.MaxFileSize}: "123456789", {Start: 2, End: 5}: "345", {Start: 7, End: 99}: "89"} {
		value, size, err := s.Checksum(s.ctx, alice(), "/f", checksum.SHA256, part)
		s.must(err)
		equal(s, [32]byte(value), sha256.Sum256([]byte(want)))
		equal(s, size, 9)
	}
}

func testSpace(s *subject) {
	s.put("/f", "12345")
	used, free, err := s.Space(s.ctx, alice())
	if used != 5 || free <= 0 || err != nil {
		s.t.Errorf("got %d used, %d free, %v", used, free, err)
	}
}
