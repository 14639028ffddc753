package operator

import (
	"cmp"
	"context"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/metadata/registry"
)

// Budgets puts budgets into force.
type Budgets interface {
	InForce() core.Budgets
	Change(ctx context.Context, change func(*registry.Budgets)) error
}

func (o *operator) getBudgets(context.Context, api.Nothing) (core.Budgets, error) {
	return o.Budgets.InForce(), nil
}

func (o *operator) setBudgets(ctx context.Context, change api.BudgetChange) (core.Budgets, error) {
	for _, r := range []*core.Rate{change.Repair, change.DurableRead, change.DurableWrite} {
		if r != nil && *r != 0 && *r < core.MinBudget {
			return core.Budgets{}, fault.New(fault.Invalid, "a budget is 0 for no limit, or at least %d bytes a second", core.MinBudget)
		}
	}
	if change == (api.BudgetChange{}) {
		return o.Budgets.InForce(), nil
	}
	err := o.Budgets.Change(ctx, func(b *registry.Budgets) {
		if change.Reset {
			*b = registry.Budgets{}
		}
		b.Repair, b.DurableRead, b.DurableWrite = cmp.Or(change.Repair, b.Repair), cmp.Or(change.DurableRead, b.DurableRead), cmp.Or(change.DurableWrite, b.DurableWrite)
	})
	return o.Budgets.InForce(), err
}
