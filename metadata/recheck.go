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
	// leastHintRest is the least time between passes that only a hint asks for.
	leastHintRest = time.Minute
)

// rechecker holds the state of the pass that looks at every durable copy again.
type rechecker struct {
	// saving makes a change to the stored state and to this one a single step.
	saving sync.Mutex
	due    chan struct{}
	hinted chan struct{}

	mu    sync.Mutex
	state registry.Recheck
	// round rises whenever the pass must start over.
	round  int
	failed error
}

// RecheckStatus describes that pass. Why is empty if none is under way.
type RecheckStatus struct {
	Why     string
	Checked int
	// Distrust is set if the tier as a whole is in doubt, and not just one object was bad.
	Distrust bool
	// Err is why it is held up.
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

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// RecheckTier notes that no durable copy can be trusted until it has been looked
// at again. The note outlasts restarts. A pass in the background then has what is
// missing flushed again, and records as lost what cannot be. why is a clause for the status.
func (s *Service) RecheckTier(ctx context.Context, why string) error {
	return s.beginRecheck(ctx, registry.Recheck{Why: cmp.Or(why, "it is in doubt"), Distrust: true})
}

func (s *Service) beginRecheck(ctx context.Context, state registry.Recheck) error {
	r := &s.rechecker
	r.saving.Lock()
	defer r.saving.Unlock()
	if underWay, _ := r.current(); s.opts.Tier == nil || (underWay.Why != "" && !state.Distrust) {
		return nil
	}
	if err := s.opts.Registry.Recheck().Set(ctx, state); err != nil {
		return err
	}
	s.opts.Log.Warn().Str("reason", state.Why).Msg("every object in the durable tier is being looked at again")
	r.mu.Lock()
	defer r.mu.Unlock()
	r.state, r.round = state, r.round+1
	signal(r.due)
	return nil
}

// suspectTier asks for a pass, since what harmed one object may have harmed more. A tape is spared that.
func (s *Service) suspectTier() {
	if !s.opts.Sequential {
		signal(s.rechecker.hinted)
	}
}

func (s *Service) keepRechecking(ctx context.Context) {
	r := &s.rechecker
	for rest := time.Duration(0); ctx.Err() == nil; {
		if state, _ := r.current(); state.Why != "" {
			began := time.Now()
			s.recheckAll(ctx)
			rest = max(leastHintRest, restPerLook*time.Since(began))
		}
		select {
		case <-r.due:
			continue
		case <-time.After(rest):
		case <-ctx.Done():
		}
		select {
		case <-r.due:
		case <-r.hinted:
			if s.beginRecheck(ctx, registry.Recheck{Why: "an object was found missing or damaged"}) != nil {
				s.suspectTier()
				rest = recheckPause
			}
		case <-ctx.Done():
		}
	}
}

func (s *Service) recheckAll(ctx context.Context) {
	r := &s.rechecker
	for state, round := r.current(); state.Why != "" && ctx.Err() == nil; state, round = r.current() {
		next, err := s.recheckSome(ctx, state)
		if err == nil {
			err = s.saveRecheck(ctx, next, round)
		}
		r.mu.Lock()
		r.failed = err
		r.mu.Unlock()
		if err != nil {
			pace.Sleep(ctx, recheckPause)
		}
	}
}

func (s *Service) saveRecheck(ctx context.Context, state registry.Recheck, round int) error {
	r := &s.rechecker
	r.saving.Lock()
	defer r.saving.Unlock()
	if _, now := r.current(); now != round {
		return nil
	}
	if err := s.opts.Registry.Recheck().Set(ctx, state); err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.state = state
	return nil
}

// recheckSome looks at one batch, and returns the state after it.
func (s *Service) recheckSome(ctx context.Context, state registry.Recheck) (registry.Recheck, error) {
	checks, checkCtx := errgroup.WithContext(ctx)
	checks.SetLimit(rechecksAtOnce)
	distrust := state.Distrust
	for range recheckBatch {
		v, err := s.namespace.NextVersion(checkCtx, state.After)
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
			judged, err := s.judgeCopy(checkCtx, v, core.Effort{})
			if err == nil && judged.flaw == core.Sound && judged.Proof == core.NoProof && distrust {
				s.noteCopy(checkCtx, v, core.Doubted, errors.New("the tier cannot say whether it has the object"))
			}
			return cmp.Or(err, s.losses.saveError())
		})
	}
	return state, checks.Wait()
}
