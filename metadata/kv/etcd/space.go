package etcd

import (
	"cmp"
	"context"
	"maps"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/gleaner-grid/gleaner/internal/core"
)

const (
	// etcd is asked for its size this often, and after each 64th of its quota that is written.
	measureEvery, measuresPerQuota = 2 * time.Second, 64
	// Each request reaches one member. What a member said of its file counts for this long.
	memberMemory = 30 * time.Second
)

// Space is how full etcd is. It counts all of its keys, and their history.
type Space struct {
	// Measured is false until etcd has told its size. Some versions tell only root.
	Measured bool
	// File is the size of the largest member's database. At the quota etcd stops
	// all writes. InUse is the part of it that new writes cannot reuse.
	File, InUse core.Bytes
	// Quota is what etcd reports, if QuotaReported is set, and otherwise Options.Quota.
	Quota         core.Bytes
	QuotaReported bool
	// Data is about what the store's records take, without their history.
	Data core.Bytes
	// CompactionRefused tells that only etcd itself, or its root user, can drop history.
	CompactionRefused bool
}

// HistoryPilesUp reports that we may not compact, and nobody else does it often enough.
func (s Space) HistoryPilesUp() bool {
	// etcd's pages are at worst about half full.
	return s.CompactionRefused && s.Quota > 0 && s.InUse-2*s.Data > s.Quota/8
}

// NearQuota reports that the database's file has reached three quarters of the quota.
func (s Space) NearQuota() bool { return s.Quota > 0 && s.File > s.Quota/4*3 }

// Crowded reports that nothing more should be added, so that reading and deleting can go on.
// A quota that was only given as an option may be far below etcd's, and so is not enough.
func (s Space) Crowded() bool {
	return (s.QuotaReported || s.CompactionRefused) && s.Quota > 0 && s.InUse > s.Quota/5*4
}

// Space returns what etcd last said.
func (t *Term) Space() Space {
	space := Space{Quota: t.quota}
	if measured := t.space.Load(); measured != nil {
		space = *measured
	}
	space.Data, space.CompactionRefused = t.Size(), t.compactionRefused.Load()
	return space
}

// Quota is the smaller of etcd's own and that of the options. It is 0 if neither is known.
func (t *Term) Quota() core.Bytes {
	own := t.Space().Quota
	return min(own, cmp.Or(t.quota, own))
}

type memberFile struct {
	size  core.Bytes
	heard time.Time
}

func (t *Term) measureUntilEnd() {
	files := map[uint64]memberFile{}
	ticker := time.NewTicker(measureEvery)
	defer ticker.Stop()
	for {
		revision := t.measure(files)
		select {
		case <-t.ctx.Done():
			return
		case <-t.history.grown:
		case <-ticker.C:
			if space := t.Space(); revision > 0 && (space.HistoryPilesUp() || space.Crowded()) {
				t.history.compactTo(revision) // we may have been given the right to compact since the last try
				t.refreshSize()
			}
		}
	}
}

// measure returns etcd's revision, or 0 if the member did not answer. The last answer then stands.
func (t *Term) measure(files map[uint64]memberFile) (revision int64) {
	ctx, cancel := context.WithTimeout(t.ctx, firstTry)
	defer cancel()
	reply, err := clientv3.RetryMaintenanceClient(t.client, t.client.ActiveConnection()).Status(ctx, &etcdserverpb.StatusRequest{})
	if err != nil {
		return 0
	}
	files[reply.GetHeader().GetMemberId()] = memberFile{core.Bytes(reply.GetDbSize()), time.Now()}
	maps.DeleteFunc(files, func(_ uint64, file memberFile) bool { return time.Since(file.heard) > memberMemory })
	space := Space{Measured: true, InUse: core.Bytes(reply.GetDbSizeInUse()), Quota: t.quota}
	for _, file := range files {
		space.File = max(space.File, file.size)
	}
	if quota := core.Bytes(reply.GetDbSizeQuota()); quota > 0 { // from etcd 3.6
		space.Quota, space.QuotaReported = quota, true
	}
	t.space.Store(&space)
	return reply.GetHeader().GetRevision()
}

// refreshSize makes a write that leaves no history. etcd counts the space that a
// compaction freed only at a later write, and a crowded store may make none.
func (t *Term) refreshSize() {
	ctx, cancel := context.WithTimeout(t.ctx, firstTry)
	defer cancel()
	_, _ = t.client.Grant(ctx, 1) // the lease runs out by itself, and the next round tries again
}
