package catalogue

import (
	"context"
	"fmt"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// Purge returns nil once the journal holds only the latest state of each version,
// as of the call. It writes a snapshot early, and deletes all that came before.
func (w *Writer) Purge(ctx context.Context) error {
	// One round each to delete what was stale, to write the snapshot and to delete again, with some to spare.
	const rounds = 8
	if err := w.Sync(ctx); err != nil {
		return err
	}
	var synced number
	for range rounds {
		var h head
		select {
		case w.lock <- struct{}{}:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
		if synced == 0 {
			synced = w.last
		}
		h = w.head
		if h.Snapshot < synced {
			w.weight = max(w.weight, leastWeight, h.Size)
		}
		<-w.lock
		if h.Snapshot >= synced && h.Stale == 0 {
			return w.removeBefore(ctx, h.Snapshot)
		}
		if err := w.compact(ctx); err != nil {
			return err
		}
	}
	return fault.Wrap(fault.Unavailable, w.Err(), "the journal could not be written anew")
}

// removeBefore deletes what interrupted compactions have left, where the back end can be listed.
func (w *Writer) removeBefore(ctx context.Context, snapshot number) error {
	var left []string
	err := w.opts.Backend.List(ctx, prefix, func(o backend.Object) error {
		for _, kind := range []string{"snapshot", "segment"} {
			var n number
			if _, err := fmt.Sscanf(o.Name, prefix+kind+"-%d.jsonl", &n); err == nil && n < snapshot {
				left = append(left, o.Name)
			}
		}
		return nil
	})
	if err != nil && !fault.Is(err, fault.Unsupported) {
		return err
	}
	for _, name := range left {
		if err := w.opts.Backend.Delete(ctx, name); err != nil {
			return err
		}
	}
	return nil
}
