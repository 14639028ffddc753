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
	// Unexplained counts further objects, not included in Count, that may hold
	// files that a recovery missed.
	Unexplained int
}

// FindOrphans counts the orphans, and with remove set deletes them. An object is an orphan only if it was written in an
// era that this metadata knows in full, and it is deleted only once the journal no longer names it. Its age plays no
// part.
func (s *Service) FindOrphans(ctx context.Context, remove bool) (found Orphans, err error) {
	if s.opts.Tier == nil {
		return found, nil
	}
	var garbage []core.DurableCopy
	incomplete := s.opts.Registry.IncompleteEras()
	err = s.opts.Tier.Objects(ctx, func(at core.DurableCopy, size core.Bytes) {
		switch name := at.Name(); {
		case !s.history.Witness("the durable tier", core.Mark{Era: name.Era()}):
		case s.writing.has(name) || s.fleet.Has(name) || s.fleet.HasBundle(at.Object): // an object moves from the first of these to the others, so this order misses none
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
