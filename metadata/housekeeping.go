package metadata

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

const (
	// pendingLife is how long an interrupted upload waits to be resumed.
	pendingLife = 24 * time.Hour

	housekeepingEvery = 2 * time.Second
	// pendingRounds is how many rounds pass between looks at interrupted uploads.
	pendingRounds = 300
	// thoroughRounds is how many pass between looks at the whole trash.
	thoroughRounds = 1800
	burialBatch    = 4096
)

// keepHouse lets go of what has had its time. It does nothing while deletion is frozen.
func (s *Service) keepHouse(ctx context.Context) {
	var saver sync.WaitGroup
	defer saver.Wait()
	saver.Go(func() { s.keepUptime(ctx) })
	if s.fleet.AwaitReady(ctx) != nil {
		return
	}
	var failed error
	var due burial
	for round := 1; pace.Sleep(ctx, housekeepingEvery); round++ {
		if s.fleet.Frozen() != "" {
			continue
		}
		_, trashErr := s.namespace.ExpireTrash(ctx, s.opts.Trash, round%thoroughRounds == 1)
		var pendingErr error
		if round%pendingRounds == 1 {
			_, pendingErr = s.namespace.ExpirePendingAfter(ctx, pendingLife)
		}
		err := errors.Join(trashErr, pendingErr, s.dropRetired(ctx), s.bury(ctx, &due))
		if err != nil && failed == nil && ctx.Err() == nil {
			s.opts.Log.Warn().Err(err).Msg("clean-up failed; it is tried again")
		}
		failed = err
	}
}

// keepUptime saves the uptime, by which things expire, often enough that crashes
// lose little of it. A failure only has them kept longer.
func (s *Service) keepUptime(ctx context.Context) {
	for pace.Sleep(ctx, min(time.Minute, max(time.Second, s.opts.Trash/looksPerLifetime))) {
		_ = s.namespace.SaveUptime(ctx)
	}
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	_ = s.namespace.SaveUptime(last)
}

// EmptyTrash drops what was deleted before the given time, and returns how many files.
func (s *Service) EmptyTrash(ctx context.Context, before time.Time) (int, error) {
	if err := s.checkThawed(); err != nil {
		return 0, err
	}
	return s.namespace.PurgeTrash(ctx, before)
}

// Restore takes a file out of the trash, to its old path if to is empty.
func (s Admin) Restore(ctx context.Context, id core.VersionID, to core.Path) error {
	defer s.wakeSweep()
	return s.namespace.Untrash(ctx, namespace.Operator(), id, to)
}

func (s *Service) dropRetired(ctx context.Context) error {
	s.mu.Lock()
	retired := slices.Collect(maps.Keys(s.retired))
	s.mu.Unlock()
	for _, id := range retired {
		if err := s.namespace.DropRetired(ctx, id); err != nil {
			return err
		}
	}
	return nil
}

// burial is durable copies that may be deleted once the journal has got this
// far. Before that, a recovery would bring back names without their bytes.
type burial struct {
	doomed []namespace.Doomed
	after  core.Change
}

// bury deletes the durable copies of versions that are gone and not being read.
// A bundle goes with its last version.
func (s *Service) bury(ctx context.Context, due *burial) (err error) {
	if s.opts.Tier == nil {
		return nil
	}
	if len(due.doomed) == 0 {
		if due.doomed, err = s.namespace.Doomed(ctx, burialBatch); err != nil || len(due.doomed) == 0 {
			return err
		}
		err, due.after = s.namespace.Settle(ctx), s.namespace.Change()
	}
	if err != nil || (s.opts.Journal != nil && !s.opts.Journal.Holds(due.after)) {
		return err
	}
	doomed, removed := due.doomed, map[string]bool{}
	due.doomed = nil
	for _, d := range doomed {
		if s.fleet.Has(d.Version) || s.writing.has(d.Copy.Name()) {
			continue
		}
		if !removed[d.Copy.Object] && !s.fleet.HasBundle(d.Copy.Object) {
			if err := s.opts.Tier.Remove(ctx, d.Copy); err != nil {
				return err
			}
			removed[d.Copy.Object] = true
		}
		if err := s.namespace.Buried(ctx, d.Version); err != nil {
			return err
		}
	}
	return nil
}

// objectsInFlight holds the names of objects from before they are written until
// their versions' records point to them. Until then they only look like garbage.
type objectsInFlight struct {
	mu    sync.Mutex
	names map[core.VersionID]struct{}
}

func (o *objectsInFlight) hold(name core.VersionID) (release func()) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.names == nil {
		o.names = map[core.VersionID]struct{}{}
	}
	o.names[name] = struct{}{}
	return func() {
		o.mu.Lock()
		defer o.mu.Unlock()
		delete(o.names, name)
	}
}

func (o *objectsInFlight) has(name core.VersionID) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	_, held := o.names[name]
	return held
}
