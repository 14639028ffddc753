package fleet

import (
	"context"

	"github.com/gleaner-grid/gleaner/internal/core"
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

// Terms is the released form of VersionTerms.
//
// Deprecated: use VersionTerms.
type Terms struct {
	Role            Role
	Replicas        int
	Durable         *core.DurableCopy
	Scratch, Pinned bool
	Origin          *core.Origin
	Imports         core.Imports
	Key             core.WrappedKey
}

// AwaitsFlush reports whether the durable tier should get a copy.
func (t Terms) AwaitsFlush() bool {
	now := VersionTerms{Role: RoleFile, Replicas: t.Replicas, Durable: t.Durable, Scratch: t.Scratch, Origin: t.Origin, Imports: t.Imports}
	return (t.Role == File || t.Role == Spare) && now.AwaitsFlush()
}

// Pin is the released form of Ref.
//
// Deprecated: use Ref.
type Pin struct{ *Ref }

// Terms returns the terms of the version.
func (p *Pin) Terms() Terms {
	t := p.Ref.Terms()
	role := Role(t.Role) // the numbers are the same
	return Terms{Role: role, Replicas: t.Replicas, Durable: t.Durable, Scratch: t.Scratch, Pinned: t.Pinned, Origin: t.Origin, Imports: t.Imports, Key: t.Key}
}

// Plan is the released form of DraftPlan.
//
// Deprecated: use DraftPlan.
type Plan DraftPlan

// Draft is the released form of OpenDraft.
//
// Deprecated: use OpenDraft.
type Draft struct {
	*OpenDraft
	Pin Pin
}

// Adopt makes the chunks of another version the draft's too.
func (d *Draft) Adopt(from *Pin) { d.OpenDraft.Adopt(from.Ref) }

// Backed is the released name of MarkImported.
func (d *Draft) Backed() { d.MarkImported() }

// Terms returns the terms of the draft.
func (d *Draft) Terms() Terms { return d.Pin.Terms() }

// Draft is the released form of BeginDraft.
//
// Deprecated: use BeginDraft.
func (f *Fleet) Draft(ctx context.Context, p Plan) (*Draft, error) {
	d, err := f.BeginDraft(ctx, DraftPlan(p))
	if err != nil {
		return nil, err
	}
	return &Draft{d, Pin{&d.Ref}}, nil
}

// Settled is the released name of Ready.
//
// Deprecated: use Ready.
func (f *Fleet) Settled() bool { return f.Ready() }

// Settle is the released name of AwaitReady.
//
// Deprecated: use AwaitReady.
func (f *Fleet) Settle(ctx context.Context) error { return f.AwaitReady(ctx) }
