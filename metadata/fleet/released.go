package fleet

import "context"

// Settled is the released name of Ready.
//
// Deprecated: use Ready.
func (f *Fleet) Settled() bool { return f.Ready() }

// Settle is the released name of AwaitReady.
//
// Deprecated: use AwaitReady.
func (f *Fleet) Settle(ctx context.Context) error { return f.AwaitReady(ctx) }
