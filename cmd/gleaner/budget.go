package main

import (
	"io"

	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/conf"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/text/units"
)

func newBudget() *cobra.Command {
	cmd := query("budget", "Show or change the bandwidth for repair and for the durable tier", cobra.NoArgs, api.SetBudgets,
		func(cmd *cobra.Command, _ []string) (api.BudgetChange, error) {
			flags := parser{flags: cmd.Flags()}
			change := api.BudgetChange{
				Reset: cmd.Flags().Changed("reset"), Repair: given(&flags, "repair", conf.ParseBudget),
				DurableRead: given(&flags, "durable-read", conf.ParseBudget), DurableWrite: given(&flags, "durable-write", conf.ParseBudget),
			}
			return change, flags.err
		}, printBudgets)
	cmd.Long = "Show the budgets, after changing those given. A change takes effect within seconds,\nand beats the server's settings, across restarts too, until --reset."
	cmd.Flags().String("repair", "", "each benefactor's bandwidth for repair, each way, such as 8Mbps, or none")
	cmd.Flags().String("durable-read", "", "bandwidth for reading the durable tier, or none")
	cmd.Flags().String("durable-write", "", "bandwidth for writing the durable tier, or none")
	cmd.Flags().Bool("reset", false, "go back to the server's settings")
	return addConnectFlags(cmd)
}

func printBudgets(w io.Writer, b core.Budgets) error {
	limit := func(r core.Rate) string {
		if r == 0 {
			return "no limit"
		}
		return units.FormatRate(r)
	}
	return printTable(w, [][]string{
		{"Repair, for each benefactor", limit(b.Repair)},
		{"Reading the durable tier", limit(b.DurableRead)},
		{"Writing the durable tier", limit(b.DurableWrite)},
	})
}
