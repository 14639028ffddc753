package registry

import (
	"context"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/kv"
)

const (
	// keyRotationKey is also known to examples/rescue/rescue.py.
	keyRotationKey    = "r/master-key-rotation"
	keyRotationFormat = 1
)

type keyRotationRecord struct {
	Format int    `json:"format"`
	Former []byte `json:"former"`
}

// FormerMasterKey returns the master key that is being replaced, wrapped by the new
// one. It is nil unless a rotation is under way. So the new key alone opens every file throughout.
func (r *Registry) FormerMasterKey(ctx context.Context) ([]byte, error) {
	record, err := Value[keyRotationRecord]{r.store, keyRotationKey}.Get(ctx)
	if err == nil && record.Format > keyRotationFormat {
		return nil, fault.New(fault.Unsupported, "a newer Gleaner began to rotate the master key; upgrade this one")
	}
	return record.Former, err
}

// BeginKeyRotation names a new master key, and keeps the former one. The
// function also is run in the same transaction.
func (r *Registry) BeginKeyRotation(ctx context.Context, id string, former []byte, also func(kv.Txn) error) error {
	return r.store.Update(ctx, func(t kv.Txn) error {
		if err := put(t, masterKey, id); err != nil {
			return err
		}
		if err := put(t, keyRotationKey, keyRotationRecord{keyRotationFormat, former}); err != nil {
			return err
		}
		return also(t)
	})
}

// EndKeyRotation forgets the former master key.
func (r *Registry) EndKeyRotation(ctx context.Context) error {
	return r.store.Update(ctx, func(t kv.Txn) error { return t.Delete([]byte(keyRotationKey)) })
}
