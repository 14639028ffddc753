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
	// scrubSteps is the least number of steps into which a pass is divided.
	scrubSteps        = 20
	longestScrubPause = 10 * time.Minute
	// scrubOverhead is what a version counts for besides its bytes.
	scrubOverhead = 64 * core.KiB
	// slowestScrub is the least speed at which a step reads, in bytes a second.
	slowestScrub = 8 * core.MiB
)

// scrubber reads every replica and verifies every durable copy once in each
// ScrubEvery, a little at a time, and ends each pass by deleting orphans.
type scrubber struct {
	service *Service
	// credit is how many bytes it may read now. A large file takes it below zero.
	credit float64
}

func (sc *scrubber) run(ctx context.Context) {
	period := sc.service.opts.ScrubEvery
	pause := min(longestScrubPause, period/scrubSteps)
	for last := time.Now(); period > 0 && pace.Sleep(ctx, pause); {
		counts := sc.service.fleet.Counts()
		// The search for orphans counts as one version, and credit never falls below one whole pass, so that a store that has
		// been emptied still reaches that search.
		whole := float64(counts.Kept + core.Bytes(counts.Versions+1)*scrubOverhead)
		perSecond := whole / period.Seconds()
		sc.credit, last = max(-whole, min(0, sc.credit))+perSecond*time.Since(last).Seconds(), time.Now()
		// Each byte is paced twice: on the benefactors, and in the durable tier.
		pace := func(n core.Bytes) error {
			pace.Sleep(ctx, time.Duration(float64(n)/max(float64(slowestScrub), 4*perSecond)*float64(time.Second)))
			return ctx.Err()
		}
		if err := sc.scrubSome(ctx, pace); err != nil && ctx.Err() == nil {
			sc.service.opts.Log.Warn().Err(err).Msg("the scrub was held up; it goes on later")
		}
	}
}

func (sc *scrubber) scrubSome(ctx context.Context, pace func(core.Bytes) error) error {
	cursor := sc.service.opts.Registry.Scrubbed()
	after, err := cursor.Get(ctx)
	for err == nil && sc.credit > 0 {
		next, nextErr := sc.service.namespace.NextVersion(ctx, after)
		if fault.Is(nextErr, fault.NotFound) {
			after, sc.credit = core.VersionID{}, sc.credit-float64(scrubOverhead)
			if _, err = sc.service.FindOrphans(ctx, sc.service.fleet.Frozen() == ""); err == nil || fault.Is(err, fault.Unsupported) { // a tape that cannot be listed
				_, err = sc.service.verifyJournal(ctx)
			}
			break
		}
		if err = nextErr; err == nil {
			err = sc.scrubVersion(ctx, next.ID, pace)
		}
		if err == nil {
			after, sc.credit = next.ID, sc.credit-float64(next.Size+scrubOverhead)
		}
	}
	if saveErr := cursor.Set(ctx, after); err == nil {
		err = saveErr
	}
	return err
}

// scrubVersion verifies one version. It reads the durable copy if that falls in
// the random sample, and otherwise relies on the tier's own checksum.
func (sc *scrubber) scrubVersion(ctx context.Context, id core.VersionID, pace func(core.Bytes) error) error {
	ref := sc.service.retain(id)
	if ref == nil {
		return nil
	}
	defer ref.Release()
	found, err := sc.service.inspect(ctx, ref, ByContent, core.Effort{Read: rand.Float64() < sc.service.opts.ScrubSample, Pace: pace})
	if found.badCopy {
		sc.service.rechecker.hint()
	}
	return err
}
