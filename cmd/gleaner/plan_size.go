package main

import (
	"fmt"
	"io"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/text/units"
	"github.com/gleaner-grid/gleaner/provision"
)

func newPlanSize() *cobra.Command {
	cmd := planCommand("size", "Find the cheapest settings that meet a target", provision.Sizing, func(cmd *cobra.Command, s provision.Scenario) (err error) {
		var watched time.Duration
		if live, _ := cmd.Flags().GetBool("live"); live {
			if watched, err = observe(cmd, &s); err != nil {
				return err
			}
		}
		advice, err := provision.Size(s)
		if err == nil {
			err = printReply(cmd, advice, func(w io.Writer, a provision.Advice) error { return printAdvice(w, a, watched) })
		}
		if err == nil && !advice.Met {
			err = fault.New(fault.Limit, "no settings meet the target: %s", advice.Reason)
		}
		return err
	})
	cmd.Long = "Find the fewest replicas that meet a target, and for them the least bandwidth.\nOf --replicas, --node-bandwidth and --durable-bandwidth, those that you give are held fixed."
	cmd.Example = "  gleaner plan size --target 99.99% --nodes 40 --data 10TB\n  gleaner plan size --live"
	for _, name := range []provision.Name{provision.Replicas, provision.NodeBandwidth, provision.DurableBandwidth} {
		cmd.Flag(string(name)).DefValue = ""
	}
	cmd.Flags().Bool("live", false, "take sizes and observed uptimes from the running store")
	cmd.MarkFlagsMutuallyExclusive("live", "trace")
	return addConnectFlags(cmd)
}

func observe(cmd *cobra.Command, s *provision.Scenario) (time.Duration, error) {
	status, err := call(cmd, api.GetStatus, api.Nothing{})
	if err != nil {
		return 0, err
	}
	uptimes, err := call(cmd, api.GetUptimes, api.UptimeRequest{})
	if err != nil {
		return 0, err
	}
	return s.Observe(status, uptimes)
}

func printAdvice(w io.Writer, a provision.Advice, watched time.Duration) error {
	s := a.Scenario
	fmt.Fprintf(w, "Target: %.12g%%, for %s on %d nodes. A disk lasts %s, and %.3g%% of the nodes are offline on average.\n",
		100*s.Target, units.FormatBytes(s.Data), s.Nodes, units.FormatDuration(s.NodeLifetime), 100*a.Offline)
	if watched > 0 {
		fmt.Fprintln(w, provision.DescribeWatch(watched))
	}
	fmt.Fprintln(w)
	rows := [][]string{{"", "REPLICAS", "NODE BANDWIDTH", "DURABLE BANDWIDTH", "SPACE PER NODE", "UNAVAILABILITY", "AVAILABILITY"}}
	label := "Nearest"
	if a.Met {
		label = "Cheapest"
	}
	for _, c := range append([]provision.Choice{a.Choice}, a.Alternatives...) {
		rows = append(rows, []string{
			label, strconv.Itoa(c.Replicas), provision.Mbps(c.NodeBandwidth), provision.Mbps(c.DurableBandwidth),
			provision.Share(c.NodeShare), provision.Figure(c.Unavailability), provision.Availability(c.Unavailability),
		})
		label = "or"
	}
	err := printTable(w, rows)
	if a.Met {
		fmt.Fprintf(w, "\nFor the server's settings:\n\n%s\nTo simulate them:\n\n%s\n", a.Settings, a.Command)
	}
	return err
}
