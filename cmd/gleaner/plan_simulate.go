package main

import (
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/text/units"
	"github.com/gleaner-grid/gleaner/internal/text/visible"
	"github.com/gleaner-grid/gleaner/provision"
)

func newPlanSimulate() *cobra.Command {
	cmd := planCommand("simulate", "Simulate years of failures and repair", provision.Simulating, func(cmd *cobra.Command, s provision.Scenario) error {
		if none, _ := cmd.Flags().GetBool("no-durable"); none {
			s.DurableBandwidth = 0
		}
		progress, finish := showProgress(visible.Raw(cmd.ErrOrStderr()))
		if isSweep(cmd) {
			return runSweep(cmd, s, provision.Simulating, "Simulated unavailability", func(sweep provision.Sweep) error {
				defer finish()
				if cmd.Flags().Changed("no-durable") && slices.Contains(sweep.Names, provision.DurableBandwidth) {
					return fault.New(fault.Invalid, "--no-durable does not go with a --sweep of durable-bandwidth; put 0 among its values")
				}
				return sweep.Simulate(cmd.Context(), progress)
			})
		}
		result, err := provision.Simulate(cmd.Context(), s, progress)
		finish()
		if err != nil {
			return err
		}
		return printReply(cmd, result, func(w io.Writer, r provision.Simulation) error {
			return printSimulation(w, r, cmd.Flags().Changed("trace"))
		})
	})
	cmd.Flags().Bool("no-durable", false, "have no durable tier, so that objects can be lost")
	cmd.MarkFlagsMutuallyExclusive("no-durable", "durable-bandwidth")
	cmd.Example = "  gleaner plan simulate --nodes 40 --data 10TB --grace 1h --surplus trim\n  gleaner plan simulate --runs 5 --sweep replicas=1,2,3 --csv out.csv --svg out.svg"
	return cmd
}

// showProgress keeps one line up to date on a terminal, and elsewhere writes one now and then.
func showProgress(w io.Writer) (progress func(share float64), finish func()) {
	every, form, last := 10*time.Second, "%s\n", ""
	if isTerminal(os.Stderr) {
		every, form, last = 200*time.Millisecond, "\r%-50s", fmt.Sprintf("\r%50s\r", "")
	}
	began, shown := time.Now(), time.Now()
	return func(share float64) {
		if time.Since(shown) >= every && share > 0 {
			shown = time.Now()
			left := time.Duration(float64(time.Since(began)) * max(0, 1-share) / share).Round(time.Second)
			fmt.Fprintf(w, form, fmt.Sprintf("Simulating: %.0f%%, about %s left", 100*share, units.FormatDuration(left)))
		}
	}, func() { fmt.Fprint(w, last) }
}

func printSimulation(w io.Writer, r provision.Simulation, traced bool) error {
	s, failures := r.Scenario, "failures from the trace"
	if !traced {
		failures = fmt.Sprintf("synthetic failures: a disk lasts %s, an outage %s on average", units.FormatDuration(s.NodeLifetime), units.FormatDuration(s.Downtime))
	}
	fmt.Fprintf(w, "%s\n%d objects, %s placement, grace %s, surplus: %s; %s.\nRuns: %d, of %.3g years each, with seed %d.\n\n",
		describeScenario(s), r.Objects, s.Placement, units.FormatDuration(s.Grace), s.Surplus, failures, s.Runs, s.Years, s.Seed)
	row := func(name string, e provision.Estimate) []string {
		interval := "needs two runs"
		if e.Interval != nil {
			interval = provision.Figure(e.Interval[0]) + " to " + provision.Figure(e.Interval[1])
		}
		return []string{name, provision.Figure(e.Mean), interval}
	}
	err := printTable(w, [][]string{
		{"", "MEAN", "95% INTERVAL"},
		row("Unavailability", r.Mean), row("  median object", r.P50), row("  90th percentile", r.P90), row("  99th percentile", r.P99), row("  worst object", r.Worst),
		row("Share always available", r.Untouched), row("Objects lost", r.Lost),
		row("Repair traffic, Mbps", r.Traffic), row("  at its peak", r.PeakTraffic), row("  from the durable tier", r.DurableTraffic),
	})
	if r.Unavailability == 0 {
		fmt.Fprintln(w, "\nNo object was ever unavailable. That is rare, not impossible: more --runs or --years may show it.")
	} else {
		fmt.Fprintf(w, "\nAvailability: %s.\n", describeAvailability(r.Unavailability))
	}
	return err
}
