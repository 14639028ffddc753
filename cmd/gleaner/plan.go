package main

import (
	"bytes"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/text/units"
	"github.com/gleaner-grid/gleaner/provision"
)

func newPlan() *cobra.Command {
	return group("plan", "Work out the replicas and bandwidth that a store needs", newPlanModel(), newPlanSimulate(), newPlanSize(), newPlanCache())
}

// planCommand returns a command whose flags are the parameters of one of the planner's methods.
func planCommand(name, short string, use provision.Use, run func(*cobra.Command, provision.Scenario) error) *cobra.Command {
	cmd := &cobra.Command{Use: name, Short: short, Args: cobra.NoArgs, RunE: action(func(cmd *cobra.Command, _ []string) error {
		s := provision.NewScenario()
		for _, p := range provision.Parameters(use) {
			if flag := cmd.Flag(string(p.Name)); flag.Changed {
				if err := s.Set(p.Name, flag.Value.String()); err != nil {
					return err
				}
			}
		}
		if trace := cmd.Flag("trace"); trace != nil && trace.Changed {
			if err := s.ReadTrace(trace.Value.String()); err != nil {
				return err
			}
		}
		return run(cmd, s)
	})}
	cmd.Flags().SortFlags = false
	for _, p := range provision.Parameters(use) {
		cmd.Flags().String(string(p.Name), p.Default, p.Help)
	}
	if use != provision.Modelling {
		cmd.Flags().String("trace", "", "CSV file of node,time,event that says when nodes are up, down and lost")
	}
	if use != provision.Sizing {
		cmd.Flags().StringArray("sweep", nil, "try several values, as in replicas=2,3,4; given twice, every pair")
		cmd.Flags().String("csv", "", "write the sweep to this file")
		cmd.Flags().String("svg", "", "plot the sweep in this file")
	}
	addJSONFlag(cmd)
	return cmd
}

func isSweep(cmd *cobra.Command) bool {
	return cmd.Flags().Changed("sweep") || cmd.Flags().Changed("csv") || cmd.Flags().Changed("svg")
}

func runSweep(cmd *cobra.Command, s provision.Scenario, use provision.Use, title string, fill func(provision.Sweep) error) error {
	specs, _ := cmd.Flags().GetStringArray("sweep")
	if len(specs) == 0 {
		return fault.New(fault.Invalid, "--csv and --svg need a --sweep, such as --sweep replicas=2,3,4")
	}
	if csv := cmd.Flag("csv").Value.String(); csv != "" && csv == cmd.Flag("svg").Value.String() {
		return fault.New(fault.Invalid, "--csv and --svg name the same file")
	}
	sweep, err := provision.NewSweep(s, use, specs)
	if err == nil {
		err = fill(sweep)
	}
	if err == nil { // first, so that a file that cannot be written costs no results
		err = printReply(cmd, sweep, func(w io.Writer, sweep provision.Sweep) error { return printTable(w, sweep.Rows(3)) })
	}
	if err == nil {
		err = writeOutput(cmd, "csv", func() ([]byte, error) {
			var text bytes.Buffer
			err := sweep.WriteCSV(&text)
			return text.Bytes(), err
		})
	}
	if err != nil {
		return err
	}
	return writeOutput(cmd, "svg", func() ([]byte, error) {
		chart, err := sweep.Chart(title)
		if err != nil {
			return nil, err
		}
		return chart.SVG()
	})
}

// writeOutput writes the file that a flag names, if it names one.
func writeOutput(cmd *cobra.Command, flag string, content func() ([]byte, error)) error {
	path := cmd.Flag(flag).Value.String()
	if path == "" {
		return nil
	}
	data, err := content()
	if err == nil {
		err = os.WriteFile(path, data, 0o666)
	}
	if err != nil {
		return fmt.Errorf("--%s: %w", flag, err)
	}
	return nil
}

func describeScenario(s provision.Scenario) string {
	durable := "no durable tier"
	if s.DurableBandwidth > 0 {
		durable = provision.Mbps(s.DurableBandwidth) + " from the durable tier"
	}
	return fmt.Sprintf("%d nodes, %s, replicas: %d; %s for each node, %s.", s.Nodes, units.FormatBytes(s.Data), s.Replicas, provision.Mbps(s.NodeBandwidth), durable)
}

func describeAvailability(unavailability float64) string {
	return fmt.Sprintf("%s; an object is unavailable for %s a year", provision.Availability(unavailability), provision.Yearly(unavailability))
}
