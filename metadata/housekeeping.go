package metadata

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"
)

const (
	// pendingLife is how long an interrupted upload waits to be resumed.
	pendingLife = 24 * time.Hour

	housekeepingEvery = 2 * time.Second
	// pendingRounds is how many rounds pass between looks at interrupted uploads.
	pendingRounds = 300
	burialBatch   = 4096
)

// keepHouse lets go of what has had its time. It does nothing while deletion is frozen.
func (s *Service) keepHouse(ctx context.Context) {
	if s.Fleet.Settle(ctx) != nil {
		return
	}
	var failed error
	for round := 1; sleep(ctx, housekeepingEvery); round++ {
		if s.Fleet.Frozen() != "" {
			continue
		}
		_, trashErr := s.PurgeTrash(ctx, time.Now().Add(-s.opts.Trash))
		var pendingErr error
		if round%pendingRounds == 1 {
			_, pendingErr = s.ExpirePending(ctx, time.Now().Add(-pendingLife))
		}
		err := errors.Join(trashErr, pendingErr, s.dropRetired(ctx), s.bury(ctx))
		if err != nil && failed == nil && ctx.Err() == nil {
			s.opts.Log.Warn().Err(err).Msg("clean-up failed; it is tried again")
		}
		failed = err
	}
}

func (s *Service) dropRetired(ctx context.Context) error {
	s.mu.Lock()
	retired := slices.Collect(maps.Keys(s.retired))
	s.mu.Unlock()
	for _, id := range retired {
		if err := s.DropRetired(ctx, id); err != nil {
			return err
		}
	}
	return nil
}

// bury deletes the durable copies of versions that are gone and not being read.
func (s *Service) bury(ctx context.Context) error {
	if s.opts.Tier == nil {
		return nil
	}
	doomed, err := s.Doomed(ctx, burialBatch)
	if err != nil || len(doomed) == 0 {
		return err
	}
	if err := s.settleWrites(ctx); err != nil {
		return err
	}
	for _, d := range doomed {
		if s.Fleet.Has(d.Version) {
			continue
		}
		if err := s.opts.Tier.Remove(ctx, d.Copy); err != nil {
			return err
		}
		if err := s.Buried(ctx, d.Version); err != nil {
			return err
		}
	}
	return nil
}
