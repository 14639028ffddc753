package metadata

import (
	"context"
	"sync"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

// upkeep is the work that goes on in the background. Each job has its own state
// and lock, and learns of changes to versions through track and untrack.
type upkeep struct {
	flusher   *flusher
	cleaner   *cleaner
	coder     *coder
	scrubber  *scrubber
	rechecker *rechecker
	losses    *lossTracker
	puller    *puller
	history   *history
	// sweepWanted wakes the job that applies policies to the whole tree.
	sweepWanted chan struct{}
}

func newUpkeep(s *Service) upkeep {
	return upkeep{
		flusher:   newFlusher(s),
		cleaner:   &cleaner{service: s, retired: map[core.VersionID]struct{}{}},
		coder:     &coder{service: s, waiting: map[core.VersionID]core.Code{}},
		scrubber:  &scrubber{service: s},
		rechecker: &rechecker{service: s, due: newSignal(), hinted: newSignal()},
		losses:    &lossTracker{service: s, wake: newSignal(), entries: map[core.VersionID]*lossEntry{}, unsaved: map[unsavedKey]func(*namespace.Stored){}},
		puller:    newPuller(s),
		history:   &history{service: s, recorded: map[core.Era]core.Change{}},

		sweepWanted: newSignal(),
	}
}

// Run repairs, flushes and cleans up until ctx ends.
func (s *Service) Run(ctx context.Context) {
	jobs := []func(context.Context){
		s.fleet.Run, s.cleaner.run, s.sweepPolicies, s.scrubber.run, s.coder.run, s.puller.runSaveSums, s.losses.run, s.losses.runProbes,
	}
	if s.opts.Tier != nil {
		jobs = append(jobs, s.rechecker.run, s.flusher.run)
	}
	var running sync.WaitGroup
	for _, job := range jobs {
		running.Go(func() { job(ctx) })
	}
	running.Wait()
}

// track queues the work that a version's record calls for.
func (u *upkeep) track(v namespace.Stored) {
	u.losses.set(v.ID, v.Loss, v.State)
	u.coder.track(v)
	u.cleaner.setRetired(v.ID, v.State == namespace.StateRetired)
	u.flusher.track(v)
}

// untrack ends all work on a version that is gone.
func (u *upkeep) untrack(id core.VersionID) {
	u.losses.set(id, core.Loss{}, 0)
	u.coder.track(namespace.Stored{Version: core.Version{ID: id}})
	u.cleaner.setRetired(id, false)
	u.flusher.untrack(id)
}

func newSignal() chan struct{} { return make(chan struct{}, 1) }

// signal wakes a job without waiting for it. Signals that it has not yet taken count as one.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
