package main

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// race is several ways to move the same bytes.
type race struct {
	size core.Bytes
	// contenders has Gleaner first, and then its peers.
	contenders []contender
}

type contender struct {
	name string
	// run does the job once, checks the bytes, and returns the job's own time.
	run func() time.Duration
}

// result holds each contender's speeds in Mbit/s, round by round.
type result struct {
	names  []string
	speeds [][]float64
}

// measure runs every contender once in each round, so that a busy moment hits
// them alike. They take turns to go first.
func (r race) measure(b *testbed.Bed, rounds int) result {
	out := result{speeds: make([][]float64, len(r.contenders))}
	for _, c := range r.contenders {
		out.names = append(out.names, c.name)
	}
	for round := range rounds {
		for turn := range r.contenders {
			i := (round + turn) % len(r.contenders)
			took := r.contenders[i].run()
			b.Logf("  round %d, %s: %.2f s", round+1, out.names[i], took.Seconds())
			out.speeds[i] = append(out.speeds[i], float64(r.size)/took.Seconds()/float64(testbed.Mbit))
		}
	}
	return out
}

// ratios returns, for each round, Gleaner's speed over that of its fastest peer.
func (r result) ratios() []float64 {
	var ratios []float64
	for round, ours := range r.speeds[0] {
		best := 0.0
		for _, peer := range r.speeds[1:] {
			best = max(best, peer[round])
		}
		ratios = append(ratios, ours/best)
	}
	return ratios
}

func (r result) ratio() float64 { return median(r.ratios()) }

func (r result) report(target float64) string {
	var text strings.Builder
	fmt.Fprintf(&text, "  %-28s %8s %8s %8s\n", "Mbit/s", "median", "least", "most")
	row := func(name string, digits int, values []float64) {
		fmt.Fprintf(&text, "  %-28s %8.*f %8.*f %8.*f\n", name,
			digits, median(values), digits, slices.Min(values), digits, slices.Max(values))
	}
	for i, name := range r.names {
		row(name, 0, r.speeds[i])
	}
	row("ratio to the best peer", 2, r.ratios())
	verdict := "met"
	if r.ratio() < target {
		verdict = "MISSED"
	}
	fmt.Fprintf(&text, "  target: at least %g, %s\n", target, verdict)
	return text.String()
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}
