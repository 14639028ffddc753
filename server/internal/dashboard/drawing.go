package dashboard

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/text/units"
)

// strip is a row of coloured runs, drawn to fill whatever width it is given.
type strip struct {
	Label  string
	Length int
	Runs   []run
}

type run struct {
	Start, Length int
	Tone          tone
}

// add lengthens the strip, and its last run if that is of the same tone.
func (s *strip) add(length int, t tone) {
	if length == 0 {
		return
	}
	if last := len(s.Runs) - 1; last >= 0 && s.Runs[last].Tone == t {
		s.Runs[last].Length += length
	} else {
		s.Runs = append(s.Runs, run{s.Length, length, t})
	}
	s.Length += length
}

// chart draws rates over time, in a box of 100 by 100. Its labels are HTML, so
// they keep their size on a phone while the lines stretch.
type chart struct {
	// Rates run from the top down, and Times from the left.
	Rates, Times []string
	Lines        []line
}

type line struct {
	Name string
	// rates are evenly spaced, and end now.
	rates []core.Rate

	Now          core.Rate
	Points, Area string
}

// leastTop is the lowest top of the axis, so that a tiny rate does not fill the chart.
const leastTop core.Rate = 100_000

func newChart(step time.Duration, lines []line) chart {
	top, steps := leastTop, 2
	for _, l := range lines {
		top, steps = slices.Max(append([]core.Rate{top}, l.rates...)), max(steps, len(l.rates)-1)
	}
	top = roundUp(top)
	span := time.Duration(steps) * step
	c := chart{
		Rates: []string{rate(top), rate(top / 2), "0"},
		Times: []string{units.FormatDuration(span) + " ago", units.FormatDuration(span/2) + " ago", "now"},
	}
	for _, l := range lines {
		first := steps + 1 - len(l.rates)
		var points []string
		for i, r := range l.rates {
			points = append(points, fmt.Sprintf("%.2f,%.1f", 100*share(first+i, steps), 100-100*share(r, top)))
			l.Now = r
		}
		if slices.ContainsFunc(l.rates, func(r core.Rate) bool { return r > 0 }) {
			l.Points = strings.Join(points, " ")
			l.Area = fmt.Sprintf("%.2f,100 %s 100,100", 100*share(first, steps), l.Points)
		}
		c.Lines = append(c.Lines, l)
	}
	return c
}

// roundUp returns a rate that is round, and whose half is too.
func roundUp(r core.Rate) core.Rate {
	unit := core.Rate(math.Pow10(int(math.Log10(float64(r)))))
	for _, times := range []core.Rate{1, 2, 3, 4, 6, 8} {
		if r <= times*unit {
			return times * unit
		}
	}
	return 10 * unit
}
