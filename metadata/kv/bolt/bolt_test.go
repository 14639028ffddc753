package bolt

import (
	"bytes"
	"context"
	"errors"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.etcd.io/bbolt"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/kv"
	"github.com/gleaner-grid/gleaner/metadata/kv/kvtest"
)

func TestConformance(t *testing.T) {
	kvtest.Run(t, func(t *testing.T) kvtest.Opener {
		path := filepath.Join(t.TempDir(), "db")
		return func() (kv.Store, error) { return Open(path) }
	})
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openAt(t *testing.T, path string) *store {
	s, err := Open(path)
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s.(*store)
}

func commits(t *testing.T, s *store) (id int) {
	must(t, s.db.View(func(tx *bbolt.Tx) error { id = tx.ID(); return nil }))
	return id
}

func putting(key byte, size int) func(kv.Txn) error {
	return func(txn kv.Txn) error { return txn.Put([]byte{key}, make([]byte, size)) }
}

func TestWaitingUpdatesShareOneCommitAndNobodySleeps(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := openAt(t, filepath.Join(t.TempDir(), "db"))
		before, start := commits(t, s), time.Now()
		var wg sync.WaitGroup
		submit := func(ctx context.Context, fn func(kv.Txn) error, want error) {
			wg.Go(func() {
				if err := s.Update(ctx, fn); !errors.Is(err, want) {
					t.Errorf("got %v, want %v", err, want)
				}
			})
			synctest.Wait()
		}
		gate := make(chan struct{})
		submit(t.Context(), func(kv.Txn) error { <-gate; return nil }, nil)
		for i := range byte(50) {
			submit(t.Context(), putting(i, 1), nil)
		}
		ctx, cancel := context.WithCancel(t.Context())
		submit(ctx, func(kv.Txn) error { t.Error("a withdrawn update ran"); return nil }, context.Canceled)
		cancel()
		synctest.Wait()
		close(gate)
		wg.Wait()
		must(t, s.Update(t.Context(), func(kv.Txn) error { return nil }))
		if got := commits(t, s) - before; got != 1 {
			t.Errorf("%d commits, want 1", got)
		}
		if waited := time.Since(start); waited != 0 {
			t.Errorf("slept for %v", waited)
		}
	})
}

func TestViewDoesNotBlockGrowth(t *testing.T) {
	if runtime.GOOS == "windows" || math.MaxInt == math.MaxInt32 {
		t.Skip("the map starts small on this system")
	}
	s := openAt(t, filepath.Join(t.TempDir(), "db"))
	done := make(chan error, 1)
	must(t, s.View(t.Context(), func(kv.Reader) error {
		go func() { done <- s.Update(t.Context(), putting('k', 20<<20)) }()
		select {
		case err := <-done:
			return err
		case <-time.After(time.Minute):
			return errors.New("the update waits for the view")
		}
	}))
}

func TestSecondOpenIsAConflict(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path, start := filepath.Join(t.TempDir(), "db"), time.Now()
		first := openAt(t, path)
		if _, err := Open(path); !fault.Is(err, fault.Conflict) || time.Since(start) > time.Second {
			t.Errorf("after %v: %v", time.Since(start), err)
		}
		must(t, first.Update(t.Context(), putting('k', 1)))
	})
}

func TestDamagedFileIsRefusedAndLeftAlone(t *testing.T) {
	whole := filepath.Join(t.TempDir(), "db")
	s := openAt(t, whole)
	for i := range byte(10) {
		must(t, s.Update(t.Context(), putting(i, 100_000)))
	}
	var used int64
	must(t, s.db.View(func(tx *bbolt.Tx) error { used = tx.Size(); return nil }))
	must(t, s.Close())
	data, err := os.ReadFile(whole)
	must(t, err)
	page := os.Getpagesize()
	for name, content := range map[string][]byte{
		"foreign":       bytes.Repeat([]byte("text\n"), 20_000),
		"tiny":          []byte("text\n"),
		"only its head": data[:2*page],
		"half":          data[:used/2],
		"no last page":  data[:int(used)-page],
	} {
		path := filepath.Join(t.TempDir(), "db")
		must(t, os.WriteFile(path, content, 0o600))
		if _, err := Open(path); !fault.Is(err, fault.Corrupt) {
			t.Errorf("%s: %v", name, err)
		}
		if left, err := os.ReadFile(path); err != nil || !bytes.Equal(left, content) {
			t.Errorf("%s: the file was changed (%v)", name, err)
		}
	}
}

func TestFailedCommitIsReportedAndChangesNothing(t *testing.T) {
	s := openAt(t, filepath.Join(t.TempDir(), "db"))
	s.db.MaxSize = 1 << 20
	if err := s.Update(t.Context(), putting('k', 20<<20)); !fault.Is(err, fault.Unavailable) {
		t.Fatalf("got %v", err)
	}
	s.db.MaxSize = 0
	must(t, s.Update(t.Context(), func(txn kv.Txn) error {
		if value, err := txn.Get([]byte("k")); value != nil || err != nil {
			t.Errorf("%d bytes were kept (%v)", len(value), err)
		}
		return putting('j', 1)(txn)
	}))
}
