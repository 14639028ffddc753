package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/internal/text/units"
	"github.com/gleaner-grid/gleaner/provision"
)

func newPlanModel() *cobra.Command {
	cmd := planCommand("model", "Predict unavailability by ThriftStore's Markov model", provision.Modelling, func(cmd *cobra.Command, s provision.Scenario) error {
		if isSweep(cmd) {
			return runSweep(cmd, s, provision.Modelling, "Unavailability by the Markov model", provision.Sweep.Model)
		}
		prediction, err := provision.Model(s)
		if err != nil {
			return err
		}
		return printReply(cmd, prediction, printPrediction)
	})
	cmd.Example = "  gleaner plan model --nodes 40 --data 10TB --replicas 2\n  gleaner plan model --sweep node-bandwidth=1Mbps,4Mbps,16Mbps --sweep replicas=2,3 --svg model.svg"
	return cmd
}

func printPrediction(w io.Writer, p provision.Prediction) error {
	fmt.Fprintf(w, "%s\n\n", describeScenario(p.Scenario))
	err := printTable(w, [][]string{
		{"Unavailability", provision.Figure(p.Unavailability)},
		{"Availability", describeAvailability(p.Unavailability)},
		{"One node's share", provision.Share(p.NodeShare)},
		{"Failure rate of a replica", provision.Figure(p.FailureRate) + " a year, as a node lasts " + units.FormatDuration(p.Scenario.NodeLifetime)},
		{"Repair rate from nodes", provision.Figure(p.RepairRate) + " a year"},
		{"Repair rate from the durable tier", provision.Figure(p.RestoreRate) + " a year"},
	})
	fmt.Fprintf(w, "\nThe model leaves out:\n  - %s\nFor those, see `gleaner plan simulate`.\n", strings.Join(p.Omits, "\n  - "))
	return err
}
