package pi

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/transfer"
)

const (
	markerEvery = time.Second
	// ticksPerCheckpoint spaces out checkpoints, each of which costs a commit.
	ticksPerCheckpoint = 3
)

// follow saves an upload's progress until stop is called, and tells GridFTP
// clients of it. Others would take a marker for the transfer's last reply.
func (s *session) follow(ctx context.Context, in transfer.Intake, restartable bool) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	marked := false
	var follower sync.WaitGroup
	follower.Go(func() {
		tick := time.NewTicker(markerEvery)
		defer tick.Stop()
		for ticks := 1; ; ticks++ {
			select {
			case <-ctx.Done():
				return
			case <-tick.C:
			}
			if s.terms.Grid || s.terms.Blocks {
				marked = s.sendPerformance(in.Meter.Read())
			}
			if ticks%ticksPerCheckpoint == 0 {
				// The commit will report whatever stands in the way.
				if safe, err := in.Upload.Checkpoint(ctx); err == nil && len(safe) > 0 && restartable {
					s.control.send(replyf(111, "Range Marker %s", safe[:min(len(safe), maxMarkerRanges)]))
				}
			}
		}
	})
	return func() {
		cancel()
		if follower.Wait(); marked {
			s.sendPerformance(in.Meter.Read())
		}
	}
}

// maxMarkerRanges keeps what a client sends back in REST within that command's limit.
const maxMarkerRanges = 1024

// sendPerformance reports whether the transfer has begun. Globus drops a marker
// whose time has more than one decimal.
func (s *session) sendPerformance(stripes []core.Bytes) bool {
	now := time.Now()
	for i, n := range stripes {
		s.control.send(reply{code: 112, text: "Perf Marker", body: []string{
			fmt.Sprintf("Timestamp: %d.%d", now.Unix(), now.Nanosecond()/1e8),
			fmt.Sprintf("Stripe Index: %d", i),
			fmt.Sprintf("Stripe Bytes Transferred: %d", n),
			fmt.Sprintf("Total Stripe Count: %d", len(stripes)),
		}})
	}
	return len(stripes) > 0
}
