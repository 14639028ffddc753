package pace

import (
	"context"
	"time"
)

// Sleep waits for d or for ctx, and reports whether ctx is still on.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
