package metadata

import (
	"context"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// maxOrphans bounds what one clean-up deletes.
const maxOrphans = 1 << 20

// Orphans are objects in the durable tier that no version has.
type Orphans struct {
	Count int
	Bytes core.Bytes
	// Unexplained are besides those, and may hold files that a recovery missed.
	Unexplained int
}

// FindOrphans counts them, and with remove set deletes them. One is garbage only
// if this metadata lived through its making and the journal no longer needs it.
// No clock is asked.
func (s *Service) FindOrphans(ctx context.Context, remove bool) (found Orphans, err error) {
	if s.opts.Tier == nil {
		return found, nil
	}
	var garbage []core.DurableCopy
	incomplete := s.opts.Registry.IncompleteEras()
	err = s.opts.Tier.Objects(ctx, func(at core.DurableCopy, size core.Bytes) {
		switch name := at.Name(); {
		case !s.history.Witness("the durable tier", core.Mark{Era: name.Era()}):
		case s.writing.has(name) || s.fleet.Has(name) || s.fleet.HasBundle(at.Object): // in the order that it passes through
		case slices.Contains(incomplete, name.Era()):
			found.Unexplained++
		default:
			found.Count, found.Bytes = found.Count+1, found.Bytes+size
			if remove && len(garbage) < maxOrphans {
				garbage = append(garbage, at)
			}
		}
	})
	if err == nil && remove {
		if err = s.checkThawed(); err == nil {
			err = s.syncJournal(ctx)
		}
	}
	for i := 0; err == nil && i < len(garbage); i++ {
		if err = s.checkThawed(); err == nil {
			err = s.opts.Tier.Remove(ctx, garbage[i])
		}
	}
	return found, err
}
