package main

import (
	"fmt"
	"io"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/internal/api"
	"github.com/gleaner-grid/gleaner/internal/units"
)

func newStatus() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show what needs attention, and the state of files and benefactors",
		Args:  cobra.NoArgs,
		RunE: action(func(cmd *cobra.Command, _ []string) error {
			status, err := call(cmd, api.GetStatus, api.Nothing{})
			if err != nil {
				return err
			}
			if asJSON {
				return printJSON(cmd.OutOrStdout(), status)
			}
			return printStatus(cmd.OutOrStdout(), status)
		}),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return addConnectFlags(cmd)
}

func printStatus(w io.Writer, s api.Status) error {
	if len(s.Attention) == 0 {
		fmt.Fprintln(w, "Nothing needs attention.")
	}
	for _, c := range s.Attention {
		fmt.Fprintf(w, "! %s\n  %s\n", printable(c.Problem), c.Advice)
	}
	fmt.Fprintln(w)
	size := units.FormatBytes
	err := printTable(w, [][]string{
		{"Files", fmt.Sprintf("%d (%s); not yet durable: %d (%s)", s.Files, size(s.Bytes), s.FilesNotDurable, size(s.BytesNotDurable))},
		{"Chunks", fmt.Sprintf("%d under-replicated, %d unavailable", s.ChunksUnderReplicated, s.ChunksUnavailable)},
		{"Durable tier", s.Durable},
		{"Since start", fmt.Sprintf("%s relayed, %s repaired, %s read from the durable tier", size(s.RelayedBytes), size(s.RepairBytes), size(s.DurableReadBytes))},
		{"Benefactors", fmt.Sprintf("%d online, %d offline", s.BenefactorsOnline, s.BenefactorsOffline)},
	})
	if err != nil || len(s.Benefactors) == 0 {
		return err
	}
	fmt.Fprintln(w)
	return printBenefactors(w, s.Benefactors)
}

func printBenefactors(w io.Writer, benefactors []api.Benefactor) error {
	rows := [][]string{{"NAME", "ID", "STATE", "FOR", "USED", "FREE", "REPLICAS", "ADDRESS"}}
	for _, b := range benefactors {
		rows = append(rows, []string{
			b.Name, b.ID.String(), string(b.State), units.FormatDuration(time.Since(b.Since).Round(time.Second)),
			units.FormatBytes(b.Used), units.FormatBytes(b.Free), strconv.Itoa(b.Replicas), b.Address,
		})
	}
	return printTable(w, rows)
}
