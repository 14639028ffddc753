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
	probeEvery = time.Second
	// After each round of work, the job waits pausePerProbe times as long as the round took.
	pausePerProbe = 10
	// A flawed copy may be put back, so it is looked at again after a pause that doubles.
	firstProbePause, longestProbePause = 2 * time.Second, 10 * time.Minute
	probesPerRound                     = 256
)

// run records what the fleet finds lost, and looks up the paths of those files. It repairs nothing: the fleet and the
// flusher do that, since they treat a flawed copy as missing.
func (t *lossTracker) run(ctx context.Context) {
	for ctx.Err() == nil {
		began := time.Now()
		t.saveUnsaved(ctx)
		lossesChanged := t.service.fleet.LossesChanged()
		if t.service.fleet.Ready() {
			t.recordLost(ctx)
		} else {
			lossesChanged = nil
		}
		t.nameFiles(ctx)
		pace.Sleep(ctx, min(time.Minute, pausePerProbe*time.Since(began)))
		select {
		case <-lossesChanged:
		case <-t.wake:
		case <-time.After(probeEvery):
		case <-ctx.Done():
		}
	}
}

// runProbes finds out when a flawed copy is good again, and which replica spoils a flush.
func (t *lossTracker) runProbes(ctx context.Context) {
	if t.service.fleet.AwaitReady(ctx) != nil {
		return
	}
	var audited map[core.VersionID]int
	for pause := probeEvery; pace.Sleep(ctx, pause); {
		began := time.Now()
		due := t.dueProbes()
		pause = max(probeEvery, pausePerProbe*time.Since(began))
		for _, id := range due {
			began := time.Now()
			t.probe(ctx, id)
			t.putOffProbe(id, pausePerProbe*time.Since(began))
		}
		audited = t.auditUnflushable(ctx, audited)
	}
}

func (t *lossTracker) dueProbes() (due []core.VersionID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := time.Now()
	for id, e := range t.entries {
		if len(due) == probesPerRound {
			break
		}
		if e.recovered || (isShown(e.loss, e.state) && e.due.Before(now)) {
			due, e.recovered = append(due, id), false
		}
	}
	return due
}

func (t *lossTracker) putOffProbe(id core.VersionID, least time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if e := t.entries[id]; e != nil {
		e.pause = min(2*e.pause, longestProbePause)
		e.due = time.Now().Add(max(e.pause, least))
	}
}

// probe checks whether a version's flaws have gone. It never reads a whole object; checks and the scrub do that.
// Whatever fails is tried again at the next probe.
func (t *lossTracker) probe(ctx context.Context, id core.VersionID) {
	v, err := t.service.namespace.Header(ctx, id)
	if err != nil {
		return
	}
	if v.Loss.Durable == core.Missing && t.service.opts.Tier != nil && !t.service.opts.Sequential {
		_, _ = t.service.verifyCopy(ctx, v, core.Effort{})
	}
	if v.Loss.Origin != core.Sound {
		_, _ = t.service.puller.verifyOrigin(ctx, v, false)
	}
	if v.Loss.Replicas != core.Sound {
		t.auditVersion(ctx, v)
	}
	if ref := t.service.retain(id); ref != nil {
		defer ref.Release()
		t.confirmRecovered(ctx, id, ref)
	}
}

func (t *lossTracker) auditVersion(ctx context.Context, header namespace.Stored) {
	if ref := t.service.retain(header.ID); ref != nil {
		defer ref.Release()
		header.Version = ref.Content()
		_, _, _ = t.service.auditReplicas(ctx, ref, header, nil, nil) // it fails only when ctx ends
	}
}

// auditUnflushable audits the versions whose flush got the wrong SHA-256, once for each attempt. audited has each
// version's count of attempts at its last audit, and the result is the new map.
func (t *lossTracker) auditUnflushable(ctx context.Context, audited map[core.VersionID]int) map[core.VersionID]int {
	failures, _ := t.service.flusher.failures()
	now := map[core.VersionID]int{}
	for _, f := range failures {
		if !fault.Is(f.Err, fault.Mismatch) {
			continue
		}
		now[f.Version] = f.Attempts
		if audited[f.Version] == f.Attempts {
			continue
		}
		if v, err := t.service.namespace.Header(ctx, f.Version); err == nil {
			t.auditVersion(ctx, v)
		}
	}
	return now
}
