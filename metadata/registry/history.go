package registry

import (
	"context"
	"math"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/metadata/kv"
)

// KnowsEra reports whether this metadata has a record of the era. An id from any other era was made after this copy of
// the metadata was taken, or by another store.
func (r *Registry) KnowsEra(era core.Era) bool { return r.HasSeen(core.Mark{Era: era}) }

// HasSeen reports whether a mark is in this metadata's past. One that is not
// shows that the metadata was rolled back, or that a copy of it runs elsewhere.
func (r *Registry) HasSeen(m core.Mark) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	e, known := r.eras[m.Era]
	return known && (e.Ended == nil || m.Change <= *e.Ended)
}

// IncompleteEras returns the eras whose end a recovery may have missed. What was made in them may still be needed, even
// if this metadata does not know of it.
func (r *Registry) IncompleteEras() (eras []core.Era) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, e := range r.eras {
		if e.Incomplete {
			eras = append(eras, e.Era)
		}
	}
	return eras
}

// IsIncomplete reports whether the era is one of IncompleteEras.
func (r *Registry) IsIncomplete(era core.Era) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.eras[era].Incomplete
}

// EndEras records how far the earlier eras got. Call it at each start, before
// the namespace changes.
func (r *Registry) EndEras(ctx context.Context, at core.Change) error {
	r.mu.Lock()
	var ended []eraRecord
	for _, e := range r.eras {
		if e.Ended == nil && e.Era != r.era {
			e.Ended = &at
			ended = append(ended, e)
		}
	}
	r.mu.Unlock()
	return r.putEras(ctx, ended)
}

// adopted is the end of an era that AdoptEras has taken.
const adopted core.Change = math.MaxInt64

// AdoptEras treats all that happened in these eras as part of this metadata's
// own past.
func (r *Registry) AdoptEras(ctx context.Context, eras []core.Era) error {
	records := make([]eraRecord, len(eras))
	for i, era := range eras {
		records[i] = eraRecord{Era: era, Began: r.now().UTC(), Ended: new(adopted)}
	}
	return r.putEras(ctx, records)
}

func (r *Registry) putEras(ctx context.Context, eras []eraRecord) error {
	err := r.store.Update(ctx, func(t kv.Txn) error {
		for _, e := range eras {
			if err := put(t, eraPrefix+e.Era.String(), e); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, e := range eras {
		r.eras[e.Era] = e
	}
	return nil
}
