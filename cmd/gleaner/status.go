package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/text/units"
	"github.com/gleaner-grid/gleaner/internal/text/visible"
)

func newStatus() *cobra.Command {
	return addConnectFlags(query("status", "Show what needs attention, and the state of files and benefactors", cobra.NoArgs, api.GetStatus, noRequest, printStatus))
}

func printStatus(w io.Writer, s api.Status) error {
	fmt.Fprintln(w, s.Summary)
	for _, c := range s.Attention {
		fmt.Fprintf(w, "%s: %s\n  %s\n", strings.ToUpper(string(c.Level)), printable(c.Problem), visible.Text(c.Advice))
	}
	fmt.Fprintln(w)
	size := units.FormatBytes
	rows := [][]string{
		{"Files", fmt.Sprintf("%d (%s); not yet durable: %d (%s)", s.Files, size(s.Bytes), s.FilesNotDurable, size(s.BytesNotDurable))},
		{"Chunks", fmt.Sprintf("%d under-replicated, %d unavailable", s.ChunksUnderReplicated, s.ChunksUnavailable)},
		{"Queues", fmt.Sprintf("%d repairs running, %s to flush, %d recalls", s.Repairs, size(s.Backlog), s.Recalls)},
		{"Durable tier", s.Durable},
		{"Fingerprint", s.Fingerprint},
		{"Since start", fmt.Sprintf("%s relayed, %s repaired, %s read from the durable tier", size(s.RelayedBytes), size(s.RepairBytes), size(s.DurableReadBytes))},
		{"Benefactors", fmt.Sprintf("%d online, %d offline", s.BenefactorsOnline, s.BenefactorsOffline)},
	}
	if s.FilesLost+s.FilesDamaged+s.TrashDamaged+s.FilesFailingFlush > 0 {
		rows = append(rows, []string{"Losses", fmt.Sprintf("%d lost, %d with a bad copy, %d of either in the trash; %d failing to flush", s.FilesLost, s.FilesDamaged, s.TrashDamaged, s.FilesFailingFlush)})
	}
	if s.ChunksReduced > 0 || s.OriginReadBytes > 0 {
		rows = append(rows, []string{"Cache", fmt.Sprintf("%d chunks reduced; %s evicted and %s fetched from origins since start", s.ChunksReduced, size(s.EvictedBytes), size(s.OriginReadBytes))})
	}
	if s.MasterKey != "" {
		rows = append(rows, []string{"Master key", s.MasterKey})
	}
	for _, server := range s.Servers {
		rows = append(rows, []string{map[bool]string{true: "Leader", false: "Server"}[server.Leading], "FTP on " + server.FTP + ", cluster on " + strings.Join(server.Cluster, ", ")})
	}
	if s.MetadataLimit > 0 {
		rows = append(rows, []string{"In etcd", size(s.MetadataBytes) + " of " + size(s.MetadataLimit)})
	}
	if e := s.Etcd; e != nil {
		database := "its size is not known"
		if e.Measured {
			database = fmt.Sprintf("%s of %s; %s in use", size(e.DatabaseBytes), size(e.QuotaBytes), size(e.InUseBytes))
		}
		if e.CompactionRefused {
			database += "; Gleaner may not compact it, so etcd needs --auto-compaction-retention"
		}
		rows = append(rows, []string{"All of etcd", database})
	}
	err := printTable(w, rows)
	if err != nil || len(s.Benefactors) == 0 {
		return err
	}
	fmt.Fprintln(w)
	return printBenefactors(w, s.Benefactors)
}
