package catalogue

import (
	"context"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/text/journal"
)

// Verify reads the whole journal as a recovery would. If it is damaged it is
// written anew, and the damage is returned.
func (w *Writer) Verify(ctx context.Context) (damage, err error) {
	if err := w.Sync(ctx); err != nil && !fault.Is(err, fault.Corrupt) {
		return nil, err
	}
	w.compacting.Lock()
	// Finding the end afresh makes sure that the journal is still ours to
	// replace, and begins it again if it has lost its last segment.
	err = w.withLock(ctx, func() error {
		before := w.head.Snapshot
		err := w.find(ctx, false)
		if err == nil && w.head.Snapshot != before {
			damage = fault.New(fault.Corrupt, "its head or its latest changes were missing")
		}
		return err
	})
	if err != nil || damage != nil {
		w.compacting.Unlock()
		return damage, err
	}
	damage = Replay(ctx, w.opts.Backend, w.opts.WorkDir, func(journal.Line) error { return nil }, func(why error) error { return why })
	w.compacting.Unlock()
	if kind := fault.KindOf(damage); kind != fault.Corrupt && kind != fault.NotFound {
		return nil, damage
	}
	w.opts.Log.Error().Err(damage).Msg("the journal is damaged; writing it anew")
	return damage, w.Restart(ctx)
}
