package catalogue

import (
	"context"

	"github.com/gleaner-grid/gleaner/internal/fault"
	"github.com/gleaner-grid/gleaner/internal/journal"
)

// Verify reads the whole journal as a recovery would. If it is damaged it is
// written anew, and the damage is returned.
func (w *Writer) Verify(ctx context.Context) (damage, err error) {
	// This also makes sure that the journal is ours to replace.
	if err := w.Sync(ctx); err != nil && !fault.Is(err, fault.Corrupt) {
		return nil, err
	}
	w.compacting.Lock()
	damage = Replay(ctx, w.opts.Backend, w.opts.WorkDir, func(journal.Line) error { return nil }, func(why error) error { return why })
	w.compacting.Unlock()
	if kind := fault.KindOf(damage); kind != fault.Corrupt && kind != fault.NotFound {
		return nil, damage
	}
	w.opts.Log.Error().Err(damage).Msg("the journal is damaged; writing it anew")
	return damage, w.Restart(ctx)
}
