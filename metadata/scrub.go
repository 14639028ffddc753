package metadata

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

const (
	// scrubSteps is how many instalments a pass comes in, at least.
	scrubSteps       = 20
	longestScrubRest = 10 * time.Minute
	// scrubOverhead is what a version counts for besides its bytes.
	scrubOverhead = 64 * core.KiB
	// slowestScrub is the least speed at which an instalment is read.
	slowestScrub = 8 * core.MiB
)

// scrub reads every replica and verifies every durable copy once in each
// ScrubEvery, a little at a time, and ends each pass by deleting orphans.
func (s *Service) scrub(ctx context.Context) {
	period := s.opts.ScrubEvery
	rest := min(longestScrubRest, period/scrubSteps)
	var credit float64
	for last := time.Now(); period > 0 && pace.Sleep(ctx, rest); {
		counts := s.fleet.Counts()
		// The look for orphans counts as a version, and no debt outlasts a pass,
		// so that a store that has been emptied still gets to it.
		whole := float64(counts.Kept + core.Bytes(counts.Versions+1)*scrubOverhead)
		perSecond := whole / period.Seconds()
		credit, last = max(-whole, min(0, credit))+perSecond*time.Since(last).Seconds(), time.Now()
		// Each byte is paced twice: on the benefactors, and in the durable tier.
		pace := func(n core.Bytes) error {
			pace.Sleep(ctx, time.Duration(float64(n)/max(float64(slowestScrub), 4*perSecond)*float64(time.Second)))
			return ctx.Err()
		}
		if err := s.scrubSome(ctx, &credit, pace); err != nil && ctx.Err() == nil {
			s.opts.Log.Warn().Err(err).Msg("the scrub was held up; it goes on later")
		}
	}
}

func (s *Service) scrubSome(ctx context.Context, credit *float64, pace func(core.Bytes) error) error {
	cursor := s.opts.Registry.Scrubbed()
	after, err := cursor.Get(ctx)
	for err == nil && *credit > 0 {
		next, nextErr := s.namespace.NextVersion(ctx, after)
		if fault.Is(nextErr, fault.NotFound) {
			after, *credit = core.VersionID{}, *credit-float64(scrubOverhead)
			if _, err = s.FindOrphans(ctx, s.fleet.Frozen() == ""); err == nil || fault.Is(err, fault.Unsupported) { // a tape that cannot be listed
				_, err = s.verifyJournal(ctx)
			}
			break
		}
		if err = nextErr; err == nil {
			err = s.scrubVersion(ctx, next.ID, pace)
		}
		if err == nil {
			after, *credit = next.ID, *credit-float64(next.Size+scrubOverhead)
		}
	}
	if saveErr := cursor.Set(ctx, after); err == nil {
		err = saveErr
	}
	return err
}

// scrubVersion reads the durable copy if it falls in the sample. Otherwise the tier's own checksum must do.
func (s *Service) scrubVersion(ctx context.Context, id core.VersionID, pace func(core.Bytes) error) error {
	ref := s.retain(id)
	if ref == nil {
		return nil
	}
	defer ref.Release()
	found, err := s.inspect(ctx, ref, ByContent, core.Effort{Read: rand.Float64() < s.opts.ScrubSample, Pace: pace})
	if found.badCopy {
		s.suspectTier()
	}
	return err
}
