package metadata

import (
	"context"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/metadata/kv/bolt"
	"github.com/gleaner-grid/gleaner/metadata/registry"
)

// littered is a tier with one object, as a flush leaves it whose answer was lost.
type littered struct {
	Tier
	object  core.VersionID
	removed atomic.Bool
}

func (l *littered) Objects(_ context.Context, fn func(core.DurableCopy, core.Bytes)) error {
	fn(core.DurableCopy{Object: "data/00/" + l.object.String()}, 1)
	return nil
}

func (l *littered) Remove(context.Context, core.DurableCopy) error {
	l.removed.Store(true)
	return nil
}

func TestTheScrubDeletesOrphansWhenNoFileIsLeft(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t}
		store, err := bolt.Open(filepath.Join(t.TempDir(), "metadata.db"))
		r.must(err)
		defer store.Close()
		records, err := registry.Open(t.Context(), store, time.Now)
		r.must(err)
		bucket := &littered{object: records.Era().Version(1)}
		s, err := Open(t.Context(), Options{Store: store, Registry: records, Tier: bucket, ScrubEvery: time.Hour})
		r.must(err)
		var running sync.WaitGroup
		running.Go(func() { s.scrubber.run(t.Context()) })
		t.Cleanup(running.Wait)
		if r.pass(2 * time.Hour); !bucket.removed.Load() {
			t.Error("the orphan outlived two passes")
		}
	})
}
