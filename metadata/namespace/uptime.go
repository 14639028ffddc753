package namespace

import (
	"context"
	"time"
)

// Whatever is deleted for its age is aged by the store's uptime: how long it has
// been served, over all its starts. The wall clock can jump, and at a start a
// jump cannot be told from time that has passed.
//
// Uptime that a crash leaves unsaved is lost, and a record that carries none
// counts from zero, which is the first start after an upgrade or a recovery.
// Either way things are kept longer, never shorter.

func (n *Namespace) uptime() time.Duration { return n.uptimeBefore + max(0, n.elapsed()) }

// startUptime goes on from what was last saved.
func (n *Namespace) startUptime(ctx context.Context, options Options) error {
	opened := n.now()
	switch {
	case options.Elapsed != nil:
		n.elapsed = options.Elapsed
	case options.Now != nil:
		n.elapsed = func() time.Duration { return n.now().Sub(opened) }
	default:
		n.elapsed = func() time.Duration { return time.Since(opened) }
	}
	saved, err := view(ctx, n, func(s snapshot) (uint64, error) { return s.counter(uptimeKey) })
	n.uptimeBefore = time.Duration(saved)
	return err
}

// SaveUptime lets the time served so far count after a restart.
func (n *Namespace) SaveUptime(ctx context.Context) error {
	return n.update(ctx, func(t *txn) error {
		_, err := t.stamp()
		return err
	})
}

// stamp returns the uptime to put in a record. It saves it too, so that no
// record is from the future after a crash.
func (t *txn) stamp() (int64, error) {
	return int64(t.uptime), t.raise(uint64(t.uptime), uptimeKey)
}

// isOlder says whether more than age has been served since a record was stamped.
func (t *txn) isOlder(stamp int64, age time.Duration) bool {
	return t.uptime-time.Duration(stamp) > age
}
