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

const admitPollEvery = 50 * time.Millisecond

// backpressure holds writers to half the speed of the flush while the backlog is over
// its bound. So the backlog shrinks, and yet one huge file stops nobody for hours.
type backpressure struct {
	service *Service

	mu sync.Mutex
	on bool
	// credit is how many bytes writers may still add. written is the tier's count of bytes when credit was last increased.
	written, credit core.Bytes
}

func (f *flusher) backlogIsOver() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	bound := f.service.opts.MaxBacklog
	return f.service.opts.Tier != nil && bound > 0 && f.backlog > bound
}

// updateBacklog sets how many bytes a job counts for in the backlog. A job that is held back, or fails for a reason of
// its own, counts for none, since slowing writers would not help it. A large file counts for at most half of the bound,
// so that one file alone slows nobody.
func (f *flusher) updateBacklog(j *flushJob) {
	weight := min(j.size, max(smallFile, f.service.opts.MaxBacklog/2))
	if j.unwanted || (j.failure == nil && j.heldBack()) || (j.failure != nil && j.failure.ownCause) {
		weight = 0
	}
	f.backlog, j.weight = f.backlog+weight-j.weight, weight
}

// admit waits until n more bytes may be written, or fails if the flush makes no
// progress for Options.Patience.
func (b *backpressure) admit(ctx context.Context, n core.Bytes) error {
	var seen core.Bytes
	for since := time.Now(); ; {
		admitted, written := b.tryAdmit(n)
		switch {
		case admitted:
			return nil
		case written != seen:
			seen, since = written, time.Now()
		case time.Since(since) > b.service.opts.Patience:
			return fault.New(fault.Unavailable, "more than %s is waiting for the durable tier, which is not taking it; try again later", units.FormatBytes(b.service.opts.MaxBacklog))
		}
		if !pace.Sleep(ctx, admitPollEvery) {
			return context.Cause(ctx)
		}
	}
}

func (b *backpressure) tryAdmit(n core.Bytes) (admitted bool, written core.Bytes) {
	over := b.service.flusher.backlogIsOver()
	b.mu.Lock()
	defer b.mu.Unlock()
	if !over {
		b.on = false
		return true, 0
	}
	written = b.service.opts.Tier.Written()
	if b.service.flusher.lastError() != "" { // bytes that the tier then refuses give no credit
		b.written = written
		return false, 0
	}
	if !b.on {
		b.on, b.written, b.credit = true, written, 0
	}
	b.written, b.credit = written, min(core.MaxChunkSize, b.credit+(written-b.written)/2)
	admitted = b.credit >= n
	if admitted {
		b.credit -= n
	}
	return admitted, written
}
