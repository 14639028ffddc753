package metadata

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
	"github.com/gleaner-grid/gleaner/metadata/fleet"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

// An object that cannot be verified this many times in a row, although the tier answers, is recorded as core.Doubted.
const verifyAttempts, verifyPause = 3, time.Second

// copyVerdict is the outcome of a look at a durable copy.
type copyVerdict struct {
	core.Verdict
	// flaw is what this look showed.
	flaw core.Flaw
}

// verifyCopy verifies a version's durable copy, and records the outcome. v needs
// its chunks only if the copy is to be read. An error means that nothing was learned.
func (s *Service) verifyCopy(ctx context.Context, v namespace.Stored, effort core.Effort) (copyVerdict, error) {
	want := core.Expected{At: *v.Durable, Version: v.Version, SHA256: v.Digests.SHA256}
	for attempt := 1; ; attempt++ {
		verdict, err := s.opts.Tier.Verify(ctx, want, effort)
		flaw := flawOfCopy(err)
		switch {
		case err == nil:
			// A damaged copy is cleared only by reading it. A missing one is cleared by any sign that it is back.
			if verdict.Proof == core.ByReading || (v.Loss.Durable == core.Missing && verdict.Proof > core.NoProof) {
				s.losses.noteCopy(ctx, v, core.Sound, nil)
			}
			return copyVerdict{Verdict: verdict}, nil
		case flaw != core.Sound:
		case ctx.Err() != nil || fault.Is(err, fault.Pending) || s.opts.Tier.Answers(ctx) != nil:
			return copyVerdict{}, err
		case attempt < verifyAttempts:
			pace.Sleep(ctx, verifyPause)
			continue
		default:
			flaw = cmp.Or(v.Loss.Durable, core.Doubted)
		}
		s.losses.noteCopy(ctx, v, flaw, err)
		return copyVerdict{flaw: flaw}, nil
	}
}

// inspection is what a look at one version found.
type inspection struct {
	// damage holds what was not known before. Its repair has begun.
	damage []string
	// badCopy tells that the new damage includes the durable copy, and unread
	// that the copy's bytes were not read.
	badCopy, unread bool
	// unanswered is why its origin could not be asked.
	unanswered error
}

// inspect looks at the durable copy or the origin, and at ByContent at the replicas too.
func (s *Service) inspect(ctx context.Context, ref *fleet.Ref, depth Depth, effort core.Effort) (found inspection, err error) {
	content := ref.Content()
	v, err := s.namespace.Header(ctx, content.ID)
	if fault.Is(err, fault.NotFound) {
		return found, nil
	} else if err != nil {
		return found, err
	}
	v.Version = content
	var verified copyVerdict
	if v.Durable != nil && s.opts.Tier != nil {
		verified, err = s.verifyCopy(ctx, v, effort)
		found.unread = verified.flaw == core.Sound && verified.Proof < core.ByReading
		found.badCopy = verified.flaw != core.Sound && v.Loss.Durable == core.Sound
	}
	if found.badCopy {
		found.damage = append(found.damage, describeLoss(core.Loss{Durable: verified.flaw, Lost: !s.fleet.Exposure(v.ID).Awaitable}))
	}
	flaw, unanswered := s.puller.verifyOrigin(ctx, v, depth == ByContent)
	found.unanswered = unanswered
	if flaw != core.Sound && v.Loss.Origin == core.Sound {
		found.damage = append(found.damage, describeLoss(core.Loss{Origin: flaw, Lost: !s.fleet.Exposure(v.ID).Awaitable}))
	}
	if depth < ByContent {
		return found, err
	}
	bad, flaw, auditErr := s.auditReplicas(ctx, ref, v, verified.Chunks, effort.Pace)
	if bad > 0 {
		found.damage = append(found.damage, fmt.Sprintf("damaged or missing replicas: %d; they are being replaced", bad))
	}
	if flaw != core.Sound {
		found.damage = append(found.damage, describeLoss(core.Loss{Replicas: flaw}))
	}
	return found, cmp.Or(err, auditErr)
}
