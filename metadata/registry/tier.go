package registry

import (
	"context"

	"github.com/gleaner-grid/gleaner/metadata/kv"
)

const tierKey = "r/tier"

// Tier names the durable tier that the versions' durable copies are in.
type Tier struct {
	// ID is also written in the tier itself, so it can be known after a move.
	ID string `json:"id"`
	// Location is where it was last found.
	Location string `json:"location"`
}

// Tier returns a zero Tier if the store has never had one.
func (r *Registry) Tier(ctx context.Context) (tier Tier, err error) {
	err = r.store.View(ctx, func(s kv.Reader) error {
		tier, _, err = get[Tier](s, tierKey)
		return err
	})
	return tier, err
}

// SetTier records the durable tier.
func (r *Registry) SetTier(ctx context.Context, tier Tier) error {
	return r.store.Update(ctx, func(t kv.Txn) error { return put(t, tierKey, tier) })
}
