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

	cleanUpEvery = 2 * time.Second
	// pendingRounds is how many rounds pass between looks at interrupted uploads.
	pendingRounds = 300
	// thoroughRounds is how many pass between looks at the whole trash.
	thoroughRounds = 1800
	deletionBatch  = 4096
)

// cleaner deletes what has expired: trash, interrupted uploads, retired versions and their durable copies.
type cleaner struct {
	service *Service
	// deletable is the batch of durable copies that is deleted next. The deletion
	// waits until the journal holds the change deletableAfter. Otherwise a
	// recovery would bring back names without their bytes.
	deletable      []namespace.DeletableCopy
	deletableAfter core.Change

	mu      sync.Mutex
	retired map[core.VersionID]struct{}
}

func (c *cleaner) setRetired(id core.VersionID, retired bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if retired {
		c.retired[id] = struct{}{}
	} else {
		delete(c.retired, id)
	}
}

// run cleans up every few seconds until ctx ends. It does nothing while deletion is frozen.
func (c *cleaner) run(ctx context.Context) {
	var saver sync.WaitGroup
	defer saver.Wait()
	saver.Go(func() { c.saveUptime(ctx) })
	if c.service.fleet.AwaitReady(ctx) != nil {
		return
	}
	var failed error
	for round := 1; pace.Sleep(ctx, cleanUpEvery); round++ {
		if c.service.fleet.Frozen() != "" {
			continue
		}
		_, trashErr := c.service.namespace.ExpireTrash(ctx, c.service.opts.Trash, round%thoroughRounds == 1)
		var pendingErr error
		if round%pendingRounds == 1 {
			_, pendingErr = c.service.namespace.ExpirePendingAfter(ctx, pendingLife)
		}
		err := errors.Join(trashErr, pendingErr, c.dropRetired(ctx), c.deleteCopies(ctx))
		if err != nil && failed == nil && ctx.Err() == nil {
			c.service.opts.Log.Warn().Err(err).Msg("clean-up failed; it is tried again")
		}
		failed = err
	}
}

// saveUptime saves the uptime, by which things expire, often enough that
// crashes lose little of it. If a save fails, things only expire later.
func (c *cleaner) saveUptime(ctx context.Context) {
	for pace.Sleep(ctx, min(time.Minute, max(time.Second, c.service.opts.Trash/checksPerLifetime))) {
		_ = c.service.namespace.SaveUptime(ctx)
	}
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	_ = c.service.namespace.SaveUptime(last)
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

func (c *cleaner) dropRetired(ctx context.Context) error {
	c.mu.Lock()
	retired := slices.Collect(maps.Keys(c.retired))
	c.mu.Unlock()
	for _, id := range retired {
		if err := c.service.namespace.DropRetired(ctx, id); err != nil {
			return err
		}
	}
	return nil
}

// deleteCopies deletes the durable copies of versions that are gone and not
// being read. A bundle is deleted once all of its versions are gone.
func (c *cleaner) deleteCopies(ctx context.Context) (err error) {
	if c.service.opts.Tier == nil {
		return nil
	}
	if len(c.deletable) == 0 {
		if c.deletable, err = c.service.namespace.DeletableCopies(ctx, deletionBatch); err != nil || len(c.deletable) == 0 {
			return err
		}
		err = c.service.namespace.Sync(ctx)
		c.deletableAfter = c.service.namespace.Change()
	}
	if err != nil || (c.service.opts.Journal != nil && !c.service.opts.Journal.Holds(c.deletableAfter)) {
		return err
	}
	batch, removed := c.deletable, map[string]bool{}
	c.deletable = nil
	for _, d := range batch {
		if c.service.fleet.Has(d.Version) || c.service.writing.has(d.Copy.Name()) {
			continue
		}
		if !removed[d.Copy.Object] && !c.service.fleet.HasBundle(d.Copy.Object) {
			if err := c.service.opts.Tier.Remove(ctx, d.Copy); err != nil {
				return err
			}
			removed[d.Copy.Object] = true
		}
		if err := c.service.namespace.CopyDeleted(ctx, d.Version); err != nil {
			return err
		}
	}
	return nil
}

// objectsInFlight holds the names of objects from before they are written until their versions' records point to them.
// This keeps the clean-up from deleting them as orphans.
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

// Trash calls fn with everyone's trash, oldest first.
func (s *Service) Trash(ctx context.Context, fn func(namespace.Trashed) error) error {
	return s.namespace.Trash(ctx, fn)
}
