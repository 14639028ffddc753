package operator

import (
	"context"

	"github.com/gleaner-grid/gleaner/internal/protocol/api"
)

// MasterKey is the key that wraps the keys of encrypted files.
type MasterKey interface {
	// Prepare makes the key that the next rotation will take, and changes nothing else.
	Prepare(context.Context) (api.MasterKey, error)
	// Rotate replaces the key, or finishes a rotation that was interrupted.
	Rotate(context.Context) (api.RotatedKey, error)
}

func (o *operator) prepareMasterKey(ctx context.Context, _ api.Nothing) (api.MasterKey, error) {
	return o.MasterKey.Prepare(ctx)
}

func (o *operator) rotateMasterKey(ctx context.Context, _ api.Nothing) (api.RotatedKey, error) {
	return o.MasterKey.Rotate(ctx)
}
