package namespace

import (
	"context"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/text/units"
	"github.com/gleaner-grid/gleaner/metadata/namespace/internal/record"
)

// Usage is the size of the files that a user owns, whatever their replicas.
// The trash and interrupted uploads do not count.
type Usage struct {
	Used core.Bytes
	// Quota is 0 for no limit.
	Quota core.Bytes
}

// Allows returns fault.Quota if growth would take the usage past the quota.
// What does not grow is always allowed.
func (u Usage) Allows(growth core.Bytes) error {
	if u.Quota == 0 || growth <= 0 || growth <= u.Quota-u.Used {
		return nil
	}
	return fault.New(fault.Quota, "the owner has %s of %s in use; delete files, or ask the operator for more",
		units.FormatBytes(u.Used), units.FormatBytes(u.Quota))
}

func usageKey(owner core.UserName) []byte { return []byte(usagePrefix + string(owner)) }

func decodeUsage(r *record.Usage) Usage {
	return Usage{Used: core.Bytes(r.GetUsed()), Quota: core.Bytes(r.GetQuota())}
}

// Usage returns one user's usage.
func (n *Namespace) Usage(ctx context.Context, owner core.UserName) (Usage, error) {
	return view(ctx, n, func(s snapshot) (Usage, error) {
		var r record.Usage
		_, err := s.get(usageKey(owner), &r)
		return decodeUsage(&r), err
	})
}

// Usages returns the usage of all who own bytes or have a quota.
func (n *Namespace) Usages(ctx context.Context) (map[core.UserName]Usage, error) {
	return view(ctx, n, func(s snapshot) (map[core.UserName]Usage, error) {
		usages := map[core.UserName]Usage{}
		return usages, s.reader.Scan([]byte(usagePrefix), nil, func(key, value []byte) error {
			var r record.Usage
			err := decode(key, value, &r)
			usages[core.UserName(key[len(usagePrefix):])] = decodeUsage(&r)
			return err
		})
	})
}

// SetQuota takes any name, since a grid-mapfile may map to one with no account.
func (n *Namespace) SetQuota(ctx context.Context, owner core.UserName, quota core.Bytes) error {
	if !validPrincipal(string(owner)) || quota < 0 {
		return fault.New(fault.Invalid, "a quota needs a user's name, and a size that is not negative")
	}
	return n.update(ctx, func(t *txn) error {
		return t.changeUsage(owner, func(r *record.Usage) error {
			r.Quota = int64(quota)
			return nil
		})
	})
}

func (t *txn) changeUsage(owner core.UserName, change func(*record.Usage) error) error {
	var r record.Usage
	if _, err := t.get(usageKey(owner), &r); err != nil {
		return err
	}
	if err := change(&r); err != nil {
		return err
	}
	if r.GetUsed() == 0 && r.GetQuota() == 0 {
		return t.delete(usageKey(owner))
	}
	return t.put(usageKey(owner), &r)
}

// charge adds growth, which may be negative, to an owner's usage.
func (t *txn) charge(owner core.UserName, growth core.Bytes) error {
	if growth == 0 {
		return nil
	}
	return t.changeUsage(owner, func(r *record.Usage) error {
		err := decodeUsage(r).Allows(growth)
		r.Used += int64(growth)
		return err
	})
}
