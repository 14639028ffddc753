package main

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/strategy/evict"
	"github.com/gleaner-grid/gleaner/internal/text/units"
	"github.com/gleaner-grid/gleaner/provision/replay"
)

type cacheReport struct {
	Synthetic bool          `json:"synthetic"`
	Reads     int           `json:"reads"`
	Files     int           `json:"files"`
	Bytes     core.Bytes    `json:"bytes"`
	Cases     []replay.Case `json:"cases"`
}

func newPlanCache() *cobra.Command {
	cmd := &cobra.Command{
		Use: "cache", Short: "Compare eviction policies, cache sizes and kinds of redundancy on a trace of reads", Args: cobra.NoArgs, RunE: action(runPlanCache),
		Example: "  gleaner plan cache --trace gleaner.log --cache-size 2TB,8TB\n  gleaner plan cache --scheme partial --write-trace synthetic.csv",
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	for _, f := range [][3]string{
		{"trace", "", "reads to replay: CSV of time,file,size, or the server's log in JSON (default: a synthetic trace)"},
		{"files", "20000", "files in the synthetic trace"},
		{"reuse", "bursts", "when a synthetic file is read again: bursts (soon, as a rule) or spread (at any time)"},
		{"write-trace", "", "save the trace in this file, as CSV"},
		{"cache-size", "0.5%,2%,10%", "sizes to compare, in bytes or as shares of all the files"},
		{"policy", "lvct,lru,gds,lcb-k", "eviction policies to compare"},
		{"scheme", "replication,erasure,partial,combined", "ways to cope with nodes that are offline"},
		{"nodes", "50", "number of desktops"},
		{"downtime", "12h", "mean length of a desktop's outage, which comes every 20 days; 0 is none"},
		{"availability", "", "CSV of node,time,event that replaces --nodes and --downtime"},
		{"replicas", "2", "copies under replication"},
		{"erasure", "8+2", "stripe width, and parity shards under erasure coding"},
		{"origin-latency", "1s", "time until the origin's first byte"},
		{"origin-bandwidth", "200Mbps", "speed of a fetch from the origin"},
		{"client-bandwidth", "1Gbps", "speed of a read from the cache"},
		{"seed", "1", "the same seed gives the same result"},
	} {
		flags.String(f[0], f[1], f[2])
	}
	addJSONFlag(cmd)
	return cmd
}

func runPlanCache(cmd *cobra.Command, _ []string) (err error) {
	flags := &parser{flags: cmd.Flags()}
	site := replay.Site{
		Nodes: parsed(flags, "nodes", upTo(100_000)), Downtime: parsed(flags, "downtime", units.ParseDuration), Availability: cmd.Flag("availability").Value.String(),
		Replicas: parsed(flags, "replicas", upTo(core.MaxReplicas)), Code: parsed(flags, "erasure", core.ParseCode), Latency: parsed(flags, "origin-latency", units.ParseDuration),
		OriginRate: parsed(flags, "origin-bandwidth", positiveRate), ClientRate: parsed(flags, "client-bandwidth", positiveRate),
		Seed: parsed(flags, "seed", func(text string) (uint64, error) { return strconv.ParseUint(text, 10, 64) }),
	}
	policies := parsed(flags, "policy", listOf(oneOf(evict.LVCT, evict.LRU, evict.GDS, evict.LCBK)))
	schemes := parsed(flags, "scheme", listOf(oneOf(replay.Replication, replay.Erasure, replay.Partial, replay.Combined)))
	var trace replay.Trace
	files, reuse := parsed(flags, "files", upTo(replay.MaxFiles)), parsed(flags, "reuse", oneOf(replay.Bursts, replay.Spread))
	if flags.err != nil {
		return flags.err
	} else if !cmd.Flags().Changed("trace") {
		trace = replay.Synthesise(files, reuse, site.Seed)
	} else if trace, err = replay.Read(cmd.Flag("trace").Value.String()); err != nil {
		return fault.Wrap(fault.KindOf(err), err, "--trace")
	}
	report := cacheReport{Synthetic: trace.Synthetic}
	report.Reads, report.Files, report.Bytes = trace.Totals()
	for _, size := range parsed(flags, "cache-size", listOf(sizeOrShareOf(report.Bytes))) {
		for _, scheme := range schemes {
			for _, policy := range policies {
				report.Cases = append(report.Cases, replay.Case{Size: size, Scheme: scheme, Policy: policy})
			}
		}
	}
	if err = flags.err; err == nil {
		err = writeOutput(cmd, "write-trace", func() ([]byte, error) {
			var text bytes.Buffer
			err := trace.WriteCSV(&text)
			return text.Bytes(), err
		})
	}
	if err == nil {
		err = replay.Run(cmd.Context(), trace, site, report.Cases)
	}
	if err != nil {
		return err
	}
	return printReply(cmd, report, printCacheReport)
}

func upTo(most int) func(string) (int, error) {
	return func(text string) (int, error) {
		n, err := strconv.Atoi(text)
		if err != nil || n < 1 || n > most {
			return 0, fmt.Errorf("%.64q is not a whole number from 1 to %d", text, most)
		}
		return n, nil
	}
}

func positiveRate(text string) (core.Rate, error) {
	rate, err := units.ParseRate(text)
	if err == nil && rate == 0 {
		err = fmt.Errorf("%q is too little", text)
	}
	return rate, err
}

func oneOf[T ~string](words ...T) func(string) (T, error) {
	return func(text string) (T, error) {
		if given, _ := word[T](text); slices.Contains(words, given) {
			return given, nil
		}
		return "", fmt.Errorf("%.64q is not one of %v", text, words)
	}
}

func listOf[T any](parse func(string) (T, error)) func(string) ([]T, error) {
	return func(text string) (list []T, _ error) {
		for item := range strings.SplitSeq(text, ",") {
			value, err := parse(strings.TrimSpace(item))
			if err != nil {
				return nil, err
			}
			list = append(list, value)
		}
		return list, nil
	}
}

func sizeOrShareOf(whole core.Bytes) func(string) (core.Bytes, error) {
	return func(text string) (core.Bytes, error) {
		digits, isShare := strings.CutSuffix(text, "%")
		if percent, err := strconv.ParseFloat(digits, 64); isShare && err == nil && percent > 0 && percent <= 1000 {
			return core.Bytes(float64(whole) * percent / 100), nil
		}
		return units.ParseBytes(text)
	}
}

func printCacheReport(w io.Writer, r cacheReport) error {
	kind := "Trace"
	if r.Synthetic {
		kind = "Synthetic trace"
	}
	fmt.Fprintf(w, "%s: %d reads of %d files, which add up to %s.\n\n", kind, r.Reads, r.Files, units.FormatBytes(r.Bytes))
	rows := [][]string{{"CACHE", "SCHEME", "POLICY", "HITS", "BYTE HITS", "MEAN ACCESS"}}
	for _, c := range r.Cases {
		rows = append(rows, []string{
			units.FormatBytes(c.Size), string(c.Scheme), string(c.Policy), fmt.Sprintf("%.1f%%", 100*c.HitRatio), fmt.Sprintf("%.1f%%", 100*c.ByteHitRatio), fmt.Sprintf("%.3gs", c.AccessTime),
		})
	}
	return printTable(w, rows)
}
