package registry

import (
	"context"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/metadata/kv"
)

const (
	tierKey    = "r/tier"
	budgetsKey = "r/budgets"
	masterKey  = "r/master-key"
	scrubKey   = "r/scrub"
)

// Value is a record of which there is one.
type Value[T any] struct {
	store kv.Store
	key   string
}

// Get returns the zero value if none was ever set.
func (v Value[T]) Get(ctx context.Context) (value T, err error) {
	err = v.store.View(ctx, func(s kv.Reader) error {
		value, _, err = get[T](s, v.key)
		return err
	})
	return value, err
}

// Set replaces the value.
func (v Value[T]) Set(ctx context.Context, value T) error {
	return v.store.Update(ctx, func(t kv.Txn) error { return put(t, v.key, value) })
}

// Tier names the durable tier that the versions' durable copies are in.
type Tier struct {
	// ID is also written in the tier itself, so it can be known after a move.
	ID string `json:"id"`
	// Location is where it was last found.
	Location string `json:"location"`
}

// Tier is zero if the store has never had one.
func (r *Registry) Tier() Value[Tier] { return Value[Tier]{r.store, tierKey} }

// Budgets are the rate limits that the operator set while the store ran. Where
// one is nil, the server's settings apply.
type Budgets struct {
	Repair       *core.Rate `json:"repair,omitempty"`
	DurableRead  *core.Rate `json:"durable_read,omitempty"`
	DurableWrite *core.Rate `json:"durable_write,omitempty"`
}

// Budgets returns the stored budgets, which outlast a restart.
func (r *Registry) Budgets() Value[Budgets] { return Value[Budgets]{r.store, budgetsKey} }

// MasterKeyID names the key that wraps files' keys. It is empty until there is one.
func (r *Registry) MasterKeyID() Value[string] { return Value[string]{r.store, masterKey} }

// Scrubbed is the last version that the scrub has read.
func (r *Registry) Scrubbed() Value[core.VersionID] { return Value[core.VersionID]{r.store, scrubKey} }
