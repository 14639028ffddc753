package etcd

import (
	"context"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// etcd keeps every old value until it is told not to. Its history is cut after
// either of these, or a sixteenth of its quota, back to where it stood the time before.
const (
	compactEvery = 5 * time.Minute
	compactAfter = 32 * core.MiB
)

type history struct {
	// revision is where the next cut goes. marked is when it was chosen, and written counts from then.
	revision int64
	marked   time.Time
	written  core.Bytes
	limit    core.Bytes
	due      chan int64
}

func (h *history) note(revision int64) {
	if time.Since(h.marked) < compactEvery && h.written < h.limit {
		return
	}
	if h.revision > 0 {
		select {
		case h.due <- h.revision:
		default: // the next cut covers it
		}
	}
	h.revision, h.marked, h.written = revision, time.Now(), 0
}

func (t *Term) compactUntilEnd() {
	for {
		select {
		case <-t.ctx.Done():
			return
		case revision := <-t.history.due:
			_, err := insist(t.ctx, func(ctx context.Context) (*clientv3.CompactResponse, error) { return t.client.Compact(ctx, revision) })
			if err != nil && t.ctx.Err() == nil && !isAny(err, rpctypes.ErrCompacted) {
				t.log.Warn().Err(err).Msg("cannot compact etcd's history; run etcd with --auto-compaction-retention")
			}
		}
	}
}
