package server

import (
	"context"
	"sync"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/metadata/registry"
)

// budgets holds the rate limits in force: those of the settings, except where
// the operator has since set others.
type budgets struct {
	lead *lead

	// changing is held while the store is asked. Heartbeats read inForce, and must not wait for that.
	changing sync.Mutex

	mu      sync.Mutex
	inForce core.Budgets
}

// InForce implements operator.Budgets.
func (b *budgets) InForce() core.Budgets {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.inForce
}

// Change implements operator.Budgets. With a nil change it only puts the stored
// ones into force.
func (b *budgets) Change(ctx context.Context, change func(*registry.Budgets)) error {
	b.changing.Lock()
	defer b.changing.Unlock()
	stored := b.lead.registry.Budgets()
	set, err := stored.Get(ctx)
	if err == nil && change != nil {
		change(&set)
		err = stored.Set(ctx, set)
	}
	if err != nil {
		return err
	}
	or := func(set *core.Rate, setting core.Rate) core.Rate {
		if set != nil {
			return *set
		}
		return setting
	}
	settings := b.lead.settings.Budgets
	b.mu.Lock()
	defer b.mu.Unlock()
	b.inForce = core.Budgets{
		Repair: or(set.Repair, settings.Repair), DurableRead: or(set.DurableRead, settings.DurableRead), DurableWrite: or(set.DurableWrite, settings.DurableWrite),
	}
	if tier := b.lead.tier.Tier; tier != nil {
		tier.SetBudgets(b.inForce.DurableRead, b.inForce.DurableWrite)
	}
	return nil
}
