package backend

import (
	"context"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// PutIf is b's PutIf where it is Conditional, and else its plain Put.
func PutIf(ctx context.Context, b Backend, name string, size core.Bytes, src Source, tag Tag) error {
	if conditional, ok := b.(Conditional); ok {
		return conditional.PutIf(ctx, name, size, src, tag)
	}
	return b.Put(ctx, name, size, src)
}
