package fleet

import (
	"context"
)

// Role is the released type of Terms.Role.
//
// Deprecated: use RoleFile, RoleSpare and RolePartial.
type Role uint8

// The released roles.
const (
	File Role = iota
	Spare
	Partial
)

// Settled is the released name of Ready.
//
// Deprecated: use Ready.
func (f *Fleet) Settled() bool { return f.Ready() }

// Settle is the released name of AwaitReady.
//
// Deprecated: use AwaitReady.
func (f *Fleet) Settle(ctx context.Context) error { return f.AwaitReady(ctx) }
