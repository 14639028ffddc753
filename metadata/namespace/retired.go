package namespace

import (
	"context"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/fault"
)

// DropRetired drops a retired version, unless it is still relied on.
func (n *Namespace) DropRetired(ctx context.Context, id core.VersionID) error {
	if n.relied(id) {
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
