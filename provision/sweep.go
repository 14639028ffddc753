package provision

import (
	"cmp"
	"context"
	"encoding/csv"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/text/plot"
)

const maxSweepPoints = 1000

// Sweep is a scenario at each combination of the values of one or two parameters.
type Sweep struct {
	Names  []Name  `json:"sweep"`
	Points []Point `json:"points"`
	axes   []Parameter
}

// Point is one combination, and what came of it.
type Point struct {
	Values         []string    `json:"values"`
	Unavailability float64     `json:"unavailability"`
	Simulation     *Simulation `json:"simulation,omitempty"`
	scenario       Scenario
}

// NewSweep reads specs such as "replicas=2,3,4". The first runs along the
// plot's axis, and a second makes one line for each of its values.
func NewSweep(s Scenario, use Use, specs []string) (Sweep, error) {
	if len(specs) > 2 {
		return Sweep{}, fault.New(fault.Invalid, "--sweep may be given twice at most")
	}
	sweep := Sweep{Points: []Point{{scenario: s}}}
	for _, spec := range specs {
		if err := sweep.vary(use, spec); err != nil {
			return sweep, fault.Wrap(fault.Invalid, err, "--sweep")
		}
	}
	return sweep, nil
}

func (w *Sweep) vary(use Use, spec string) error {
	name, list, found := strings.Cut(spec, "=")
	if !found {
		return fault.New(fault.Invalid, "write a parameter and its values, as in replicas=2,3,4")
	}
	p, err := find(use, Name(strings.TrimLeft(strings.TrimSpace(name), "-")))
	values := strings.Split(list, ",")
	switch {
	case err != nil:
		return err
	case slices.Contains(w.Names, p.Name):
		return fault.New(fault.Invalid, "%s is swept twice", p.Name)
	case len(values)*len(w.Points) > maxSweepPoints:
		return fault.New(fault.Invalid, "a sweep may have %d points at most", maxSweepPoints)
	}
	var points []Point
	for _, value := range values {
		for _, point := range w.Points {
			point.Values = append(slices.Clone(point.Values), strings.TrimSpace(value))
			if err := point.scenario.Set(p.Name, value); err != nil {
				return err
			}
			points = append(points, point)
		}
	}
	w.Names, w.axes, w.Points = append(w.Names, p.Name), append(w.axes, p), points
	return nil
}

// Model fills in the points by the Markov model.
func (w Sweep) Model() error {
	for i, p := range w.Points {
		prediction, err := Model(p.scenario)
		if err != nil {
			return err
		}
		w.Points[i].Unavailability = prediction.Unavailability
	}
	return nil
}

// PlotAgainstTarget draws the points as Size would judge them, as SVG.
func (w Sweep) PlotAgainstTarget(title string) ([]byte, error) {
	for i, p := range w.Points {
		w.Points[i].Unavailability = p.scenario.evaluate(p.scenario.offlineChances(p.scenario.Replicas)).Unavailability
	}
	chart, err := w.Chart(title)
	if err != nil {
		return nil, err
	}
	first, last := w.Points[0].scenario, w.Points[len(w.Points)-1].scenario
	chart.Series = append(chart.Series, plot.Series{Name: "target", Dashed: true, Points: []plot.Point{
		{X: w.axes[0].number(first), Y: 1 - first.Target}, {X: w.axes[0].number(last), Y: 1 - first.Target},
	}})
	return chart.SVG()
}

// Simulate fills in the points by simulation, after checking them all.
func (w Sweep) Simulate(ctx context.Context, progress func(float64)) error {
	var total, done float64
	for _, p := range w.Points {
		if err := p.scenario.checkForSimulation(); err != nil {
			return err
		}
		_, steps, _ := p.scenario.effort()
		total += steps
	}
	if total > maxSteps {
		return fault.Wrap(fault.Invalid, errTooLong(total), "--sweep")
	}
	for i, p := range w.Points {
		_, steps, _ := p.scenario.effort()
		result, err := Simulate(ctx, p.scenario, func(share float64) { progress((done + share*steps) / total) })
		if err != nil {
			return err
		}
		w.Points[i].Unavailability, w.Points[i].Simulation, done = result.Unavailability, &result, done+steps
	}
	return nil
}

// Rows returns a header and a row for each point, with figures to so many digits, or with -1 all.
func (w Sweep) Rows(digits int) [][]string {
	text := func(n float64) string { return figure(n, digits) }
	var header []string
	for _, name := range w.Names {
		header = append(header, string(name))
	}
	header = append(header, "unavailability")
	if w.Points[0].Simulation != nil {
		header = append(header, "ci95_low", "ci95_high", "p99", "objects_lost", "repair_mbps_mean", "repair_mbps_peak")
	}
	rows := [][]string{header}
	for _, p := range w.Points {
		row := append(slices.Clone(p.Values), text(p.Unavailability))
		if s := p.Simulation; s != nil {
			low, high := "", ""
			if interval := s.Mean.Interval; interval != nil {
				low, high = text(interval[0]), text(interval[1])
			}
			row = append(row, low, high, text(s.P99.Mean), text(s.Lost.Mean), text(s.Traffic.Mean), text(s.PeakTraffic.Mean))
		}
		rows = append(rows, row)
	}
	return rows
}

// Figure writes a number to three digits, or all those before its point.
func Figure(n float64) string { return figure(n, 3) }

func figure(n float64, digits int) string {
	if digits > 0 && n >= 100 && n < 1e12 {
		return strconv.FormatFloat(n, 'f', 0, 64)
	}
	return strconv.FormatFloat(n, 'g', digits, 64)
}

// WriteCSV writes Rows in full.
func (w Sweep) WriteCSV(out io.Writer) error { return csv.NewWriter(out).WriteAll(w.Rows(-1)) }

// Chart plots unavailability on a log scale, which has no place for the points where it is 0.
func (w Sweep) Chart(title string) (plot.Chart, error) {
	along := w.axes[0]
	chart := plot.Chart{Title: title, X: plot.Axis{Label: string(along.Name)}, Y: plot.Axis{Label: "unavailability", Log: true}}
	if along.unit != "" {
		chart.X.Label += " (" + along.unit + ")"
	}
	for _, p := range w.Points {
		x := float64(slices.IndexFunc(w.Points, func(q Point) bool { return q.Values[0] == p.Values[0] }))
		if along.number != nil {
			x = along.number(p.scenario)
		}
		if !slices.Contains(chart.X.Ticks, x) {
			chart.X.Ticks = append(chart.X.Ticks, x)
			if along.number == nil {
				chart.X.Names = append(chart.X.Names, p.Values[0])
			}
		}
		name := "mean"
		if len(p.Values) > 1 {
			name = string(w.Names[1]) + " " + p.Values[1]
		}
		if len(chart.Series) == 0 || chart.Series[len(chart.Series)-1].Name != name {
			chart.Series = append(chart.Series, plot.Series{Name: name})
		}
		if line := &chart.Series[len(chart.Series)-1]; p.Unavailability > 0 {
			line.Points = append(line.Points, plot.Point{X: x, Y: p.Unavailability})
			slices.SortFunc(line.Points, func(a, b plot.Point) int { return cmp.Compare(a.X, b.X) })
		}
	}
	if slices.ContainsFunc(w.Points, func(p Point) bool { return p.Unavailability == 0 }) {
		chart.Title += " (points at zero are left out)"
	}
	const mostTicks, wide = 12, 8
	least := slices.Min(chart.X.Ticks)
	chart.X.Log = along.unit != "" && least > 0 && slices.Max(chart.X.Ticks) >= wide*least
	if len(chart.X.Ticks) > mostTicks {
		chart.X.Ticks = nil
	}
	if !slices.ContainsFunc(chart.Series, func(s plot.Series) bool { return len(s.Points) > 0 }) {
		return chart, fault.New(fault.Invalid, "no object was ever unavailable, so there is nothing to plot on a log scale")
	}
	return chart, nil
}
