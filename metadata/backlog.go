package metadata

import (
	"context"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
	"github.com/gleaner-grid/gleaner/internal/text/units"
)

const brakeStep = 50 * time.Millisecond

// brake holds writers to half the speed of the flush while the backlog is over
// its bound. So the backlog shrinks, and yet one huge file stops nobody for hours.
type brake struct {
	mu sync.Mutex
	on bool
	// written is the tier's count when credit was last topped up.
	written, credit core.Bytes
}

func (s *Service) backlogIsOver() bool {
	return s.opts.Tier != nil && s.flusher.exceedsBound()
}

func (f *flusher) exceedsBound() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	bound := f.service.opts.MaxBacklog
	return bound > 0 && f.backlog > bound
}

// weigh sets how much of the backlog a job makes. One that is held back on purpose,
// or fails for a reason of its own, makes none, since slowing writers would not
// help it. A large file makes at most half of the bound, so that it slows nobody alone.
func (f *flusher) weigh(j *flushJob) {
	weight := min(j.size, max(smallFile, f.service.opts.MaxBacklog/2))
	if j.unwanted || (j.failure == nil && j.heldBack()) || (j.failure != nil && j.failure.ownCause) {
		weight = 0
	}
	f.backlog, j.weight = f.backlog+weight-j.weight, weight
}

// admit waits until n more bytes may be written, or fails if the flush stands still.
func (s *Service) admit(ctx context.Context, n core.Bytes) error {
	var seen core.Bytes
	for since := time.Now(); ; {
		admitted, written := s.tryAdmit(n)
		switch {
		case admitted:
			return nil
		case written != seen:
			seen, since = written, time.Now()
		case time.Since(since) > s.opts.Patience:
			return fault.New(fault.Unavailable, "more than %s is waiting for the durable tier, which is not taking it; try again later", units.FormatBytes(s.opts.MaxBacklog))
		}
		if !pace.Sleep(ctx, brakeStep) {
			return context.Cause(ctx)
		}
	}
}

func (s *Service) tryAdmit(n core.Bytes) (admitted bool, written core.Bytes) {
	over, b := s.backlogIsOver(), &s.brake
	b.mu.Lock()
	defer b.mu.Unlock()
	if !over {
		b.on = false
		return true, 0
	}
	written = s.opts.Tier.Written()
	if s.flusher.lastError() != "" { // bytes that are sent and then refused earn nothing
		b.written = written
		return false, 0
	}
	if !b.on {
		b.on, b.written, b.credit = true, written, 0
	}
	b.written, b.credit = written, min(core.MaxChunkSize, b.credit+(written-b.written)/2)
	if admitted = b.credit >= n; admitted {
		b.credit -= n
	}
	return admitted, written
}
