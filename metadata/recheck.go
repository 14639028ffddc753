package metadata

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
	"github.com/gleaner-grid/gleaner/metadata/registry"
)

const (
	recheckBatch, rechecksAtOnce = 256, 8
	// recheckPause is the wait after a batch that the tier did not answer.
	recheckPause = 5 * time.Second
	// leastHintPause is the least time between passes that were started by hint.
	leastHintPause = time.Minute
)

// rechecker runs the pass that looks at every durable copy again.
type rechecker struct {
	service *Service
	// saving is held while the state is changed both in the registry and in
	// memory, so that the two are one step.
	saving sync.Mutex
	due    chan struct{}
	hinted chan struct{}

	mu    sync.Mutex
	state registry.Recheck
	// round rises whenever the pass must start over.
	round  int
	failed error
}

// RecheckStatus describes the pass that looks at every durable copy again. Why
// is empty if none is under way.
type RecheckStatus struct {
	Why     string
	Checked int
	// Distrust is set if the tier as a whole is in doubt, and not just one object was bad.
	Distrust bool
	// Err is why the pass is held up.
	Err error
}

func (r *rechecker) status() RecheckStatus {
	r.mu.Lock()
	defer r.mu.Unlock()
	return RecheckStatus{r.state.Why, r.state.Checked, r.state.Distrust, r.failed}
}

func (r *rechecker) current() (registry.Recheck, int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.state, r.round
}

// RecheckTier notes that no durable copy can be trusted until it has been looked
// at again. The note outlasts restarts. A pass in the background then has what is
// missing flushed again, and records as lost what cannot be. why is a clause for the status.
func (s *Service) RecheckTier(ctx context.Context, why string) error {
	return s.rechecker.begin(ctx, registry.Recheck{Why: cmp.Or(why, "it is in doubt"), Distrust: true})
}

func (r *rechecker) begin(ctx context.Context, state registry.Recheck) error {
	r.saving.Lock()
	defer r.saving.Unlock()
	if underWay, _ := r.current(); r.service.opts.Tier == nil || (underWay.Why != "" && !state.Distrust) {
		return nil
	}
	if err := r.service.opts.Registry.Recheck().Set(ctx, state); err != nil {
		return err
	}
	r.service.opts.Log.Warn().Str("reason", state.Why).Msg("every object in the durable tier is being looked at again")
	r.mu.Lock()
	defer r.mu.Unlock()
	r.state, r.round = state, r.round+1
	signal(r.due)
	return nil
}

// hint asks for a recheck of every durable copy, since what harmed one object
// may have harmed more. On tape a recheck would cost too much, so hint does
// nothing.
func (r *rechecker) hint() {
	if !r.service.opts.Sequential {
		signal(r.hinted)
	}
}

func (r *rechecker) run(ctx context.Context) {
	for pause := time.Duration(0); ctx.Err() == nil; {
		if state, _ := r.current(); state.Why != "" {
			began := time.Now()
			r.recheckAll(ctx)
			pause = max(leastHintPause, pausePerProbe*time.Since(began))
		}
		select {
		case <-r.due:
			continue
		case <-time.After(pause):
		case <-ctx.Done():
		}
		select {
		case <-r.due:
		case <-r.hinted:
			if r.begin(ctx, registry.Recheck{Why: "an object was found missing or damaged"}) != nil {
				r.hint()
				pause = recheckPause
			}
		case <-ctx.Done():
		}
	}
}

func (r *rechecker) recheckAll(ctx context.Context) {
	for state, round := r.current(); state.Why != "" && ctx.Err() == nil; state, round = r.current() {
		next, err := r.recheckSome(ctx, state)
		if err == nil {
			err = r.save(ctx, next, round)
		}
		r.mu.Lock()
		r.failed = err
		r.mu.Unlock()
		if err != nil {
			pace.Sleep(ctx, recheckPause)
		}
	}
}

func (r *rechecker) save(ctx context.Context, state registry.Recheck, round int) error {
	r.saving.Lock()
	defer r.saving.Unlock()
	if _, now := r.current(); now != round {
		return nil
	}
	if err := r.service.opts.Registry.Recheck().Set(ctx, state); err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.state = state
	return nil
}

// recheckSome looks at one batch, and returns the state after it.
func (r *rechecker) recheckSome(ctx context.Context, state registry.Recheck) (registry.Recheck, error) {
	checks, checkCtx := errgroup.WithContext(ctx)
	checks.SetLimit(rechecksAtOnce)
	distrust := state.Distrust
	for range recheckBatch {
		v, err := r.service.namespace.NextVersion(checkCtx, state.After)
		if fault.Is(err, fault.NotFound) {
			return registry.Recheck{}, checks.Wait()
		} else if err != nil {
			return state, cmp.Or(checks.Wait(), err)
		}
		state.After, state.Checked = v.ID, state.Checked+1
		if v.Durable == nil {
			continue
		}
		checks.Go(func() error {
			verified, err := r.service.verifyCopy(checkCtx, v, core.Effort{})
			if err == nil && verified.flaw == core.Sound && verified.Proof == core.NoProof && distrust {
				r.service.losses.noteCopy(checkCtx, v, core.Doubted, errors.New("the tier cannot say whether it has the object"))
			}
			return cmp.Or(err, r.service.losses.saveError())
		})
	}
	return state, checks.Wait()
}
