// Package storetest is the conformance suite of store.Store. Every implementation must pass it.
package storetest

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/chunk/chunkio"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/store"
)

// Open returns an empty store with a benefactor, and the means to move its
// chunks. The store must allow imports from the origin at that URL.
type Open func(t *testing.T, originURL string) (store.Store, *chunkio.Client)

// cases has a test for each method of store.Store, and Run fails if one is missing.
func cases() map[string]func(*subject) {
	return map[string]func(*subject){
		"Stat": testStat, "Readable": testReadable, "List": testList, "Length Held": testInterrupted,
		"Mkdir Rmdir": testDirectories, "Delete": testDelete, "Rename": testRename, "SetAttributes": testSetAttributes,
		"Checksum": testChecksum, "Space": testSpace, "ImportTree": testImport,
		"OpenRead Locate": testReading, "OpenWrite Place Stored": testUploads,
	}
}

// Run gives each case a store of its own.
func Run(t *testing.T, open Open) {
	var covered []string
	for name, test := range cases() {
		covered = append(covered, strings.Fields(name)...)
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			web := httptest.NewServer(http.HandlerFunc(serveOrigin))
			t.Cleanup(web.Close)
			s := &subject{t: t, ctx: t.Context(), originURL: web.URL + "/"}
			s.Store, s.chunks = open(t, s.originURL)
			test(s)
		})
	}
	for method := range reflect.TypeFor[store.Store]().Methods() {
		if !slices.Contains(covered, method.Name) {
			t.Errorf("the suite has no case for %s", method.Name)
		}
	}
}

const originContent = "from the origin"

func serveOrigin(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path != "/data" {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("ETag", `"1"`)
	http.ServeContent(w, r, "", time.Time{}, strings.NewReader(originContent))
}

func alice() core.User { return core.User{Name: "alice", Groups: []core.GroupName{"lab"}} }
func bob() core.User   { return core.User{Name: "bob"} }

// subject is the store under test. Its helpers act as alice.
type subject struct {
	store.Store
	chunks    *chunkio.Client
	originURL string
	t         *testing.T
	ctx       context.Context
}

func (s *subject) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *subject) refused(kind fault.Kind, err error) {
	s.t.Helper()
	if !fault.Is(err, kind) {
		s.t.Errorf("got %q (%v), want %q", fault.KindOf(err), err, kind)
	}
}

func equal[T comparable](s *subject, got, want T) {
	s.t.Helper()
	if got != want {
		s.t.Errorf("got %.200s, want %.200s", fmt.Sprint(got), fmt.Sprint(want))
	}
}

func errOf[T any](_ T, err error) error { return err }

// send opens an upload, and stores content from its start.
func (s *subject) send(p core.Path, intent store.Intent, content string) store.Upload {
	s.t.Helper()
	u, err := s.OpenWrite(s.ctx, alice(), p, intent)
	s.must(err)
	w := s.chunks.Session(s.Store, u.Handle()).NewWriter(s.ctx, u.ChunkSize())
	s.must(errors.Join(w.WriteAt([]byte(content), u.Start()), w.Close()))
	return u
}

func (s *subject) put(p core.Path, content string) {
	s.t.Helper()
	s.must(s.send(p, store.Intent{}, content).Commit(s.ctx))
}

func (s *subject) interrupt(p core.Path, content string) {
	s.t.Helper()
	s.send(p, store.Intent{}, content).Abandon(fault.New(fault.Interrupted, "the client hung up"))
}

func (s *subject) open(p core.Path) store.Reading {
	s.t.Helper()
	r, err := s.OpenRead(s.ctx, alice(), p)
	s.must(err)
	return r
}

// read asks for one piece at a time, and has the broker locate each.
func (s *subject) read(r store.Reading) string {
	s.t.Helper()
	var content strings.Builder
	for core.Bytes(content.Len()) < r.Size() {
		pieces, err := r.Pieces(ranges.Range{Start: core.Bytes(content.Len()), End: r.Size()}, 1)
		s.must(err)
		pieces[0].Holders = nil
		s.must(s.chunks.Session(s.Store, r.Handle()).Copy(s.ctx, &content, pieces[:1]))
	}
	return content.String()
}

func (s *subject) get(p core.Path) string {
	s.t.Helper()
	r := s.open(p)
	defer r.Close()
	return s.read(r)
}

func (s *subject) stat(p core.Path) core.Entry {
	s.t.Helper()
	entry, err := s.Stat(s.ctx, alice(), p)
	s.must(err)
	return entry
}
