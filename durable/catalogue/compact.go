package catalogue

import (
	"context"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/text/journal"
)

// gapStep is how far the numbers jump when a journal is begun again.
const gapStep = 256

// snapshot writes everything as snapshot n, calls catchUp if that is not nil,
// and then points the head to it.
func (w *Writer) snapshot(ctx context.Context, old head, n number, catchUp func() error) (head, core.Change, error) {
	registry, err := w.opts.Source.Records(ctx)
	if err != nil {
		return old, 0, err
	}
	s, change, err := w.export(ctx, true, registry)
	if err != nil {
		return old, 0, err
	}
	defer s.discard()
	if err := w.opts.Backend.Put(ctx, snapshotName(n), s.size, s.open); err != nil {
		return old, 0, err
	}
	if catchUp != nil {
		if err := catchUp(); err != nil {
			return old, 0, err
		}
	}
	h := head{Format: journal.Format, Snapshot: n, Size: s.size, Stale: old.Snapshot}
	if err := backend.WriteJSON(ctx, w.opts.Backend, headName, h); err != nil {
		return old, 0, err
	}
	return h, change, nil
}

// compact writes a snapshot when one is due, while segments go on being written.
// The segments after the snapshot may repeat older states of a record, but the
// head moves only once they have caught up, so a replay ends with the newest.
func (w *Writer) compact(ctx context.Context) error {
	w.compacting.Lock()
	defer w.compacting.Unlock()
	select {
	case w.lock <- struct{}{}:
	case <-ctx.Done():
		return nil
	}
	old, n, weight, healthy := w.head, w.last, w.weight, w.found && w.Err() == nil
	<-w.lock
	var h head
	var err error
	switch {
	case !healthy:
		return nil
	case old.Stale > 0:
		h, err = w.removeStale(ctx, old)
		weight = 0
	case n > old.Snapshot && weight >= max(leastWeight, old.Size): // a snapshot must not replace itself
		h, _, err = w.snapshot(ctx, old, n, func() error { return w.Sync(ctx) })
	default:
		return nil
	}
	if err != nil {
		return err
	}
	w.lock <- struct{}{}
	defer func() { <-w.lock }()
	if w.head == old {
		w.head, w.weight = h, max(0, w.weight-weight)
	}
	return nil
}

func (w *Writer) removeStale(ctx context.Context, h head) (head, error) {
	for n := h.Stale + 1; n <= h.Snapshot; n++ {
		if err := w.opts.Backend.Delete(ctx, segmentName(n)); err != nil {
			return h, err
		}
	}
	if err := w.opts.Backend.Delete(ctx, snapshotName(h.Stale)); err != nil {
		return h, err
	}
	now, err := readHead(ctx, w.opts.Backend)
	if err != nil || now != h {
		return now, err
	}
	h.Stale = 0
	return h, backend.WriteJSON(ctx, w.opts.Backend, headName, h)
}
