package main

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
	"github.com/gleaner-grid/gleaner/internal/text/units"
)

// race is several ways to move bytes, and how their speeds should compare.
type race struct {
	contenders []*contender
	goals      []goal
	// repeats multiplies the rounds of a job that is over in a moment.
	repeats int
	// draw, if any, is given the result.
	draw func(result)
}

type contender struct {
	name string
	size core.Bytes
	// clients run all at once, and then follow-ups in turn. Both are timed.
	clients, followUps []testbed.Command
	// prepare, if any, comes once all is idle, and is not timed.
	prepare func()
	// check compares the bytes and removes the copy. It is not timed.
	check func()
	// once is for a slow run that a link holds to a constant rate. Its one
	// figure stands for every round.
	once bool
}

func (c *contender) onlyOnce() *contender {
	c.once = true
	return c
}

// goal compares one contender's speed, round by round, with a yardstick: that
// of the fastest of peers, or else a rate.
type goal struct {
	name  string
	of    *contender
	peers []*contender
	rate  core.Rate
	// byTime turns the ratio over, and makes target the most in place of the least.
	byTime bool
	target float64 // zero if the ratio is only reported
}

// result holds each contender's speeds in Mbit/s, round by round.
type result struct {
	race
	speeds map[*contender][]float64
}

// measure runs every contender once in each round, so that a busy moment hits
// them alike. They take turns to go first.
func (r race) measure(rounds int, run func(*contender) time.Duration, logf func(string, ...any)) result {
	out := result{r, map[*contender][]float64{}}
	for round := range rounds * max(1, r.repeats) {
		for turn := range r.contenders {
			c := r.contenders[(round+turn)%len(r.contenders)]
			if c.once && round > 0 {
				out.speeds[c] = append(out.speeds[c], out.speeds[c][0])
				continue
			}
			took := run(c)
			logf("  round %d, %s: %.3f s", round+1, c.name, took.Seconds())
			out.speeds[c] = append(out.speeds[c], mbit(c.size)/took.Seconds())
		}
	}
	return out
}

func mbit[N core.Bytes | core.Rate](n N) float64 { return float64(n) / float64(testbed.Mbit) }

func (r result) ratios(g goal) []float64 {
	var ratios []float64
	for round, ours := range r.speeds[g.of] {
		yardstick := mbit(g.rate)
		for _, peer := range g.peers {
			yardstick = max(yardstick, r.speeds[peer][round])
		}
		if g.byTime {
			ours, yardstick = yardstick, ours
		}
		ratios = append(ratios, ours/yardstick)
	}
	return ratios
}

func (r result) report() (report string, met bool) {
	var text strings.Builder
	row := func(name string, digits int, values []float64, remark string) {
		fmt.Fprintf(&text, "  %-48s %8.*f %8.*f %8.*f  %s\n", name,
			digits, median(values), digits, slices.Min(values), digits, slices.Max(values), remark)
	}
	fmt.Fprintf(&text, "  %-48s %8s %8s %8s\n", "Mbit/s", "median", "least", "most")
	for _, c := range r.contenders {
		speed := median(r.speeds[c])
		remark := fmt.Sprintf("%s in %.3f s", units.FormatBytes(c.size), mbit(c.size)/speed)
		if c.once {
			remark += ", run once"
		}
		digits := 0
		if speed < 100 {
			digits = 1
		}
		row(c.name, digits, r.speeds[c], remark)
	}
	met = true
	for _, g := range r.goals {
		verdict, ok := g.judge(median(r.ratios(g)))
		row(g.name, 2, r.ratios(g), verdict)
		met = met && ok
	}
	return text.String(), met
}

func (g goal) judge(ratio float64) (verdict string, met bool) {
	if g.target == 0 {
		return "no target", true
	}
	bound, met := "least", ratio >= g.target
	if g.byTime {
		bound, met = "most", ratio <= g.target
	}
	return fmt.Sprintf("target: at %s %g, %s", bound, g.target, map[bool]string{true: "met", false: "MISSED"}[met]), met
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}
