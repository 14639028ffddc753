package conf

import (
	"fmt"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/text/units"
)

// ParseBudget reads a limit on a rate. "none" and 0 are no limit.
func ParseBudget(text string) (core.Rate, error) {
	if strings.EqualFold(text, "none") {
		return 0, nil
	}
	r, err := units.ParseRate(text)
	if err == nil && r != 0 && r < core.MinBudget {
		err = fmt.Errorf("%q is too little; the least is %s, and none is no limit", text, units.FormatRate(core.MinBudget))
	}
	return r, err
}

func budgetTable(b *core.Budgets) table {
	budget := func(field *core.Rate) value { return parsed(field, "RATE", ParseBudget) }
	return table{
		{"repair-budget", "none", budget(&b.Repair), "each benefactor's bandwidth for repair, each way, such as 8Mbps"},
		{"durable-read-budget", "none", budget(&b.DurableRead), "bandwidth for reading the durable tier"},
		{"durable-write-budget", "none", budget(&b.DurableWrite), "bandwidth for writing the durable tier"},
	}
}
