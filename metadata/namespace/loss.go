package namespace

import (
	"context"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/namespace/internal/record"
)

// NoteLoss changes what is known to be wrong with a version. change is given
// the version's header and alters its Loss, and may run more than once. The
// record is part of the version's, so it ends with that. A version that is gone is no error.
func (n *Namespace) NoteLoss(ctx context.Context, id core.VersionID, change func(*Stored)) error {
	return n.update(ctx, func(t *txn) error {
		h, err := t.header(id)
		if fault.Is(err, fault.NotFound) {
			return nil
		} else if err != nil {
			return err
		}
		v := decodeHeader(id, h)
		before := v.Loss
		change(&v)
		if v.Loss == before {
			return nil
		}
		if !before.Any() {
			v.Loss.Since, v.Loss.InTrash = t.now, v.State == StateTrashed
		}
		h.Loss = encodeLoss(v.Loss)
		return t.putHeader(id, h)
	})
}

func encodeLoss(l core.Loss) *record.Loss {
	if !l.Any() {
		return nil
	}
	return &record.Loss{
		Durable: string(l.Durable), Origin: string(l.Origin), Replicas: string(l.Replicas),
		Lost: l.Lost, Since: encodeTime(l.Since), InTrash: l.InTrash,
	}
}

func decodeLoss(r *record.Loss) core.Loss {
	if r == nil {
		return core.Loss{}
	}
	return core.Loss{
		Durable: core.Flaw(r.Durable), Origin: core.Flaw(r.Origin), Replicas: core.Flaw(r.Replicas),
		Lost: r.Lost, Since: decodeTime(r.Since), InTrash: r.InTrash,
	}
}
