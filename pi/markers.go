package pi

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
	"github.com/gleaner-grid/gleaner/internal/transfer"
)

const markerEvery = time.Second

// startPerformanceMarkers tells a GridFTP client of an upload's progress until stop
// is called. Other clients would take a marker for the transfer's last reply.
func (s *session) startPerformanceMarkers(ctx context.Context, meter *transfer.Meter) (stop func()) {
	if !s.terms.Grid && !s.terms.Blocks {
		return func() {}
	}
	ctx, cancel := context.WithCancel(ctx)
	var sender sync.WaitGroup
	sender.Go(func() {
		sent := false
		for pace.Sleep(ctx, markerEvery) {
			sent = s.sendPerformance(meter.Read())
		}
		if sent {
			s.sendPerformance(meter.Read())
		}
	})
	return func() { cancel(); sender.Wait() }
}

// sendRangeMarker tells the client what it need not send again.
func (s *session) sendRangeMarker(saved ranges.Set) {
	// This keeps what a client sends back in REST within that command's limit.
	const maxRanges = 1024
	s.control.send(replyf(111, "Range Marker %s", saved[:min(len(saved), maxRanges)]))
}

// sendPerformance sends performance markers, and reports whether the transfer has begun. Globus drops a marker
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
