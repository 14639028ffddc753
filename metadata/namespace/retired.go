package namespace

import (
	"context"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// MarkDurableOrRetired is MarkDurable for v's copy and digests. If the version
// has gone meanwhile it is stored again as retired, since a later one may share its chunks.
func (n *Namespace) MarkDurableOrRetired(ctx context.Context, v Stored) error {
	return n.update(ctx, func(t *txn) error {
		h, err := t.header(v.ID)
		if fault.Is(err, fault.NotFound) {
			return t.putVersion(v, StateRetired, nil)
		} else if err != nil {
			return err
		}
		return t.markDurable(v.ID, h, *v.Durable, v.Digests)
	})
}

// DropRetired drops a retired version, unless it is still relied on.
func (n *Namespace) DropRetired(ctx context.Context, id core.VersionID) error {
	if n.copyNeeded(id) {
		return nil
	}
	return n.update(ctx, func(t *txn) error {
		h, err := t.header(id)
		if fault.Is(err, fault.NotFound) {
			return nil
		} else if err != nil || State(h.State) != StateRetired {
			return err
		}
		return t.dropVersion(id)
	})
}
