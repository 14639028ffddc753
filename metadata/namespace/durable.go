package namespace

import (
	"context"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/kv"
	"github.com/gleaner-grid/gleaner/metadata/namespace/internal/record"
)

// MarkDurable records where the durable tier holds a version, and adds the digests that are not empty. If the version
// has gone meanwhile, the copy is listed as deletable instead. A copy recorded earlier is forgotten but not deleted, and
// any loss that the new copy repairs is cleared.
func (n *Namespace) MarkDurable(ctx context.Context, id core.VersionID, at core.DurableCopy, d core.Digests) error {
	return n.update(ctx, func(t *txn) error {
		h, err := t.header(id)
		if fault.Is(err, fault.NotFound) {
			return t.put(deletableKey(id), encodeCopy(&at))
		} else if err != nil {
			return err
		}
		return t.markDurable(id, h, at, d)
	})
}

func (t *txn) markDurable(id core.VersionID, h *record.Version, at core.DurableCopy, d core.Digests) error {
	h.Durable, h.Digests = encodeCopy(&at), mergeDigests(h.Digests, d)
	loss := decodeLoss(h.Loss)
	loss.Durable, loss.Origin, loss.Lost = core.Sound, core.Sound, false
	h.Loss = encodeLoss(loss)
	return t.putHeader(id, h)
}

// DeletableCopy is the durable copy of a version that is gone. It is recorded in the
// transaction that drops the version, so no crash can leave it unknown.
type DeletableCopy struct {
	Version core.VersionID
	Copy    core.DurableCopy
}

// DeletableCopies returns up to limit copies that the durable tier should delete.
func (n *Namespace) DeletableCopies(ctx context.Context, limit int) ([]DeletableCopy, error) {
	if err := checkLimit(limit); err != nil {
		return nil, err
	}
	return view(ctx, n, func(s snapshot) ([]DeletableCopy, error) {
		var deletable []DeletableCopy
		err := s.reader.Scan([]byte(deletablePrefix), nil, func(key, value []byte) error {
			var r record.Copy
			if err := decode(key, value, &r); err != nil {
				return err
			}
			deletable = append(deletable, DeletableCopy{Version: decodeID(key[len(deletablePrefix):]), Copy: *decodeCopy(&r)})
			if len(deletable) == limit {
				return kv.ErrStop
			}
			return nil
		})
		return deletable, err
	})
}

// CopyDeleted says that a deletable copy has been deleted. It may be called again.
func (n *Namespace) CopyDeleted(ctx context.Context, id core.VersionID) error {
	return n.update(ctx, func(t *txn) error { return t.delete(deletableKey(id)) })
}
