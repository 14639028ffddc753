package etcd

import (
	"cmp"
	"context"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// etcd keeps every old value until it is told not to. Its history is compacted
// after this time or this many bytes, or a sixteenth of its quota if that is
// less. Each compaction goes up to the revision noted the time before.
const (
	compactEvery = 5 * time.Minute
	compactAfter = 32 * core.MiB
)

type history struct {
	// revision is where the next cut goes. marked is when it was chosen, and written counts from then.
	revision int64
	marked   time.Time
	written  core.Bytes
	// unmeasured counts what was written since grown was last signalled.
	unmeasured core.Bytes
	due        chan int64
	grown      chan struct{}
}

func (h *history) add(written core.Bytes) {
	h.written, h.unmeasured = h.written+written, h.unmeasured+written
}

// note follows each write. The quota is 0 if it is not known.
func (h *history) note(revision int64, quota core.Bytes) {
	if h.unmeasured > cmp.Or(quota/measuresPerQuota, compactAfter) {
		h.unmeasured = 0
		select {
		case h.grown <- struct{}{}:
		default: // a measurement is due already
		}
	}
	if time.Since(h.marked) < compactEvery && h.written < min(compactAfter, cmp.Or(quota/16, compactAfter)) {
		return
	}
	if h.revision > 0 {
		h.compactTo(h.revision)
	}
	h.revision, h.marked, h.written = revision, time.Now(), 0
}

// compactTo may be called from any goroutine.
func (h *history) compactTo(revision int64) {
	select {
	case h.due <- revision:
	default: // the next cut covers it
	}
}

func (t *Term) compactUntilEnd() {
	t.compact(0) // which drops nothing, and shows whether we may
	for {
		select {
		case <-t.ctx.Done():
			return
		case revision := <-t.history.due:
			t.compact(revision)
		}
	}
}

func (t *Term) compact(revision int64) {
	_, err := retry(t.ctx, func(ctx context.Context) (*clientv3.CompactResponse, error) { return t.client.Compact(ctx, revision) })
	switch {
	case err == nil || isAny(err, rpctypes.ErrCompacted):
		t.compactionRefused.Store(false)
	case refusesLogin(err):
		if known := t.compactionRefused.Swap(true); !known {
			t.log.Warn().Msg("etcd lets only root compact its history; unless it runs with --auto-compaction-retention, such as 5m, it will fill up")
		}
	case t.ctx.Err() == nil:
		t.log.Warn().Err(err).Msg("cannot compact etcd's history")
	}
}
