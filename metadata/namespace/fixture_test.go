package namespace

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"reflect"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/kv"
	"github.com/gleaner-grid/gleaner/metadata/kv/bolt"
)

var (
	admin  = core.User{Name: "admin", Admin: true}
	owner  = core.User{Name: "owner", Groups: []core.GroupName{"lab"}}
	member = core.User{Name: "member", Groups: []core.GroupName{"lab"}}
	other  = core.User{Name: "other"}
)

// reporter is what testing.T and rapid.T share.
type reporter interface {
	Helper()
	Fatalf(format string, args ...any)
	Context() context.Context
	Cleanup(func())
}

// twice runs each update's function again after discarding a first run, as a
// store with optimistic transactions may.
type twice struct{ kv.Store }

func (s twice) Update(ctx context.Context, fn func(kv.Txn) error) error {
	_ = s.Store.Update(ctx, func(t kv.Txn) error { return errors.Join(fn(t), errors.New("run again")) })
	return s.Store.Update(ctx, fn)
}

type fixture struct {
	*Namespace
	t       reporter
	ctx     context.Context
	file    string
	clock   time.Time
	changes []core.VersionID
	made    uint64
}

func newFixture(t *testing.T) *fixture { return fixtureIn(t, t.TempDir()) }

func fixtureIn(t reporter, dir string) *fixture {
	f := &fixture{t: t, ctx: t.Context(), file: filepath.Join(dir, "db"), clock: time.Unix(1e9, 5).UTC()}
	f.reopen()
	t.Cleanup(func() { f.must(f.store.Close()) })
	return f
}

func (f *fixture) reopen() {
	if f.Namespace != nil {
		f.must(f.store.Close())
	}
	store, err := bolt.Open(f.file)
	f.must(err)
	f.Namespace, err = Open(f.ctx, twice{store}, Options{
		Now:     func() time.Time { return f.clock },
		Changed: func(id core.VersionID) { f.changes = append(f.changes, id) },
	})
	f.must(err)
}

func (f *fixture) must(err error) {
	f.t.Helper()
	f.fails(err, "")
}

func (f *fixture) fails(err error, want fault.Kind) {
	f.t.Helper()
	if fault.KindOf(err) != want {
		f.t.Fatalf("got %v (%s), want kind %q", err, fault.KindOf(err), want)
	}
}

// version makes a new synthetic version, with a gap after each chunk.
func (f *fixture) version(chunks int) Stored {
	f.made++
	v := Stored{Version: core.Version{ID: core.Era{1}.Version(f.made), Size: core.Bytes(chunks) * 8 * core.MiB}, Keeping: Keeping{Replicas: 2}, Created: f.clock}
	for i := range chunks {
		v.Chunks = append(v.Chunks, core.Chunk{
			ID: v.ID.Chunk(uint32(i)), Offset: core.Bytes(i) * 8 * core.MiB, Length: 4 * core.MiB,
			Sum: core.Sum(^uint32(i)), Adler: core.Adler(i * 7),
		})
	}
	return v
}

func (f *fixture) write(who core.User, p core.Path) core.VersionID {
	f.t.Helper()
	v := f.version(1)
	f.must(f.Commit(f.ctx, Write{Who: who, Path: p, Version: v}))
	return v.ID
}

func (f *fixture) stat(p core.Path) core.Entry {
	f.t.Helper()
	e, err := f.Stat(f.ctx, admin, p)
	f.must(err)
	return e
}

func (f *fixture) keys(prefix string) (keys []string) {
	f.must(f.store.View(f.ctx, func(r kv.Reader) error {
		return r.Scan([]byte(prefix), nil, func(key, _ []byte) error {
			keys = append(keys, string(key))
			return nil
		})
	}))
	return keys
}

func (f *fixture) equal(what string, got, want any) {
	f.t.Helper()
	if !reflect.DeepEqual(got, want) {
		f.t.Fatalf("%s:\n got %.2000s\nwant %.2000s", what, fmt.Sprintf("%+v", got), fmt.Sprintf("%+v", want))
	}
}
