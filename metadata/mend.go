package metadata

import (
	"context"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

const (
	mendEvery = time.Second
	// restPerLook is how many times as long as a look for losses took the next one waits.
	restPerLook = 10
	// A flawed copy may be put back, so it is looked at again after a pause that doubles.
	firstProbePause, longestProbePause = 2 * time.Second, 10 * time.Minute
	probesPerRound                     = 256
)

// keepLosses records what the fleet finds lost, and keeps the files' names at
// hand. The mending itself is repair's and the flusher's, to which a flawed copy is none.
func (s *Service) keepLosses(ctx context.Context) {
	for ctx.Err() == nil {
		began := time.Now()
		s.saveUnsaved(ctx)
		lossesChanged := s.fleet.LossesChanged()
		if s.fleet.Ready() {
			s.recordFates(ctx)
		} else {
			lossesChanged = nil
		}
		s.nameFiles(ctx)
		pace.Sleep(ctx, min(time.Minute, restPerLook*time.Since(began)))
		select {
		case <-lossesChanged:
		case <-s.losses.wake:
		case <-time.After(mendEvery):
		case <-ctx.Done():
		}
	}
}

// keepProbing finds out when a flawed copy is good again, and which replica spoils a flush.
func (s *Service) keepProbing(ctx context.Context) {
	if s.fleet.AwaitReady(ctx) != nil {
		return
	}
	var audited map[core.VersionID]int
	for rest := mendEvery; pace.Sleep(ctx, rest); {
		began := time.Now()
		due := s.losses.dueProbes()
		rest = max(mendEvery, restPerLook*time.Since(began))
		for _, id := range due {
			began := time.Now()
			s.probe(ctx, id)
			s.losses.putOffProbe(id, restPerLook*time.Since(began))
		}
		audited = s.auditUnflushable(ctx, audited)
	}
}

func (b *lossBook) dueProbes() (due []core.VersionID) {
	b.mu.Lock()
	defer b.mu.Unlock()
	now := time.Now()
	for id, e := range b.entries {
		if len(due) == probesPerRound {
			break
		}
		if e.returned || (isShown(e.loss, e.state) && e.due.Before(now)) {
			due, e.returned = append(due, id), false
		}
	}
	return due
}

func (b *lossBook) putOffProbe(id core.VersionID, least time.Duration) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if e := b.entries[id]; e != nil {
		e.pause = min(2*e.pause, longestProbePause)
		e.due = time.Now().Add(max(e.pause, least))
	}
}

// probe leaves what only reading a whole object could clear to checks and the scrub.
// Whatever fails is tried again at the next probe.
func (s *Service) probe(ctx context.Context, id core.VersionID) {
	v, err := s.namespace.Header(ctx, id)
	if err != nil {
		return
	}
	if v.Loss.Durable == core.Missing && s.opts.Tier != nil && !s.opts.Sequential {
		_, _ = s.judgeCopy(ctx, v, core.Effort{})
	}
	if v.Loss.Origin != core.Sound {
		_, _ = s.puller.judgeOrigin(ctx, v, false)
	}
	if v.Loss.Replicas != core.Sound {
		s.auditVersion(ctx, v)
	}
	if ref := s.retain(id); ref != nil {
		defer ref.Release()
		s.confirmReturn(ctx, id, ref)
	}
}

func (s *Service) auditVersion(ctx context.Context, header namespace.Stored) {
	if ref := s.retain(header.ID); ref != nil {
		defer ref.Release()
		header.Version = ref.Content()
		_, _, _ = s.auditReplicas(ctx, ref, header, nil, nil) // it fails only when ctx ends
	}
}

// auditUnflushable audits the versions whose flush got the wrong SHA-256, once
// for each attempt. It takes and returns the attempts that have been seen to.
func (s *Service) auditUnflushable(ctx context.Context, audited map[core.VersionID]int) map[core.VersionID]int {
	failures, _ := s.FlushFailures()
	now := map[core.VersionID]int{}
	for _, f := range failures {
		if !fault.Is(f.Err, fault.Mismatch) {
			continue
		}
		now[f.Version] = f.Attempts
		if audited[f.Version] == f.Attempts {
			continue
		}
		if v, err := s.namespace.Header(ctx, f.Version); err == nil {
			s.auditVersion(ctx, v)
		}
	}
	return now
}
