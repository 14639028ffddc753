package gateway

import (
	"cmp"
	"context"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/gateway/activity"
	"github.com/gleaner-grid/gleaner/internal/store"
)

// fakeStore notes how its uploads end, and gives each reader the import's current version.
type fakeStore struct {
	store.Store
	version core.VersionID
	mu      sync.Mutex
	events  []string
}

func (f *fakeStore) note(event string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.events = append(f.events, event)
}

func (f *fakeStore) want(t *testing.T, events string) {
	t.Helper()
	f.mu.Lock()
	defer f.mu.Unlock()
	if got := strings.Join(f.events, ", "); got != events {
		t.Errorf("the store saw %q, want %q", got, events)
	}
	f.events = nil
}

type fakeUpload struct {
	store.Upload
	*fakeStore
	handle core.Handle
}

func (f *fakeStore) OpenWrite(_ context.Context, _ core.User, p core.Path, _ store.Intent) (store.Upload, error) {
	return fakeUpload{fakeStore: f, handle: core.Handle(p)}, nil
}

func (u fakeUpload) Handle() core.Handle          { return u.handle }
func (u fakeUpload) Abandon(cause error)          { u.note("abandon " + string(fault.KindOf(cause))) }
func (u fakeUpload) Commit(context.Context) error { u.note("commit"); return nil }

func (u fakeUpload) Checkpoint(context.Context) (ranges.Set, error) {
	u.note("checkpoint")
	return nil, nil
}

type fakeImport struct {
	store.Reading
	entry core.Entry
}

func (f *fakeStore) OpenRead(context.Context, core.User, core.Path) (store.Reading, error) {
	return fakeImport{entry: core.Entry{Version: f.version}}, nil
}

func (r fakeImport) Entry() core.Entry { return r.entry }
func (r fakeImport) Imported() bool    { return true }

func openUpload(t *testing.T, g *Gateway, p core.Path) *Transfer {
	upload := g.NewTransfer(Request{Direction: core.Upload, Path: p})
	if err := upload.OpenWrite(t.Context(), store.Intent{}); err != nil {
		t.Fatal(err)
	}
	return upload
}

func TestAnUploadIsCheckpointedUntilItEndsOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := &fakeStore{}
		g := New(f, nil, &activity.Board{})
		upload := openUpload(t, g, "/f")
		upload.Begin(0)
		time.AfterFunc(5*checkpointEvery/2, func() { _ = upload.Finish(t.Context(), nil) })
		stopped := time.Now()
		g.Drain(stopped, func() bool { return true })
		if waited := time.Since(stopped); waited < 5*checkpointEvery/2 || waited >= DrainTime {
			t.Errorf("the drain waited %s", waited)
		}
		time.Sleep(time.Hour)
		upload.Release(ErrEnded())
		f.want(t, "checkpoint, checkpoint, commit")

		_ = openUpload(t, g, "/never begun").Finish(t.Context(), fault.New(fault.Invalid, "refused"))
		f.want(t, "abandon no-connection")
	})
}

func TestATableIsBoundedAndReleasesWhatItHolds(t *testing.T) {
	f, table := &fakeStore{}, Table{Limit: 1}
	g := New(f, nil, &activity.Board{})
	add := func(p core.Path, want fault.Kind) {
		t.Helper()
		if err := table.Add(t.Context(), openUpload(t, g, p)); !fault.Is(err, want) {
			t.Errorf("adding %s gives %v, want %q", p, err, want)
		}
	}
	add("/first", "")
	add("/too many", fault.Limit)
	_ = table.Use("/first").Commit(t.Context(), nil)
	add("/second", "")
	table.Close(ErrEnded())
	add("/too late", fault.Interrupted)
	f.want(t, "abandon no-connection, commit, abandon interrupted, abandon no-connection")
}

func TestAnImportThatHasChangedIsNotResumed(t *testing.T) {
	f := &fakeStore{version: core.VersionID{1}}
	g := New(f, nil, &activity.Board{})
	open := func(user core.UserName, want fault.Kind) *Transfer {
		t.Helper()
		download := g.NewTransfer(Request{User: core.User{Name: user}, Path: "/f"})
		if err := cmp.Or(download.OpenRead(t.Context()), download.CheckResume()); !fault.Is(err, want) {
			t.Errorf("%s gets %v, want %q", user, err, want)
		}
		return download
	}
	open("alice", "").NoteSent(true, ErrEnded())
	open("alice", "")
	f.version = core.VersionID{2}
	open("bob", "")
	open("alice", fault.BadResume).NoteSent(true, ErrEnded())
	open("alice", fault.BadResume).NoteSent(true, nil)
	open("alice", "")
}
