package plot

import (
	"math"
	"slices"
	"strconv"
)

// wantedTicks is about how many marks an axis gets.
const wantedTicks = 6

// Axis says how to draw one axis. A linear one includes zero, unless Ticks are given.
type Axis struct {
	Label string
	// Log spaces the axis by powers of ten. Its values must be above zero.
	Log bool
	// Ticks are the values to mark. If there are none, round ones are chosen.
	Ticks []float64
	// Names, if any, are written at the Ticks of a horizontal axis in place of their values.
	Names []string
}

func (a Axis) tickText(i int, value float64) string {
	if i < len(a.Names) {
		return a.Names[i]
	}
	return tickText(value)
}

// scale is an axis fitted to its values.
type scale struct {
	log       bool
	low, high float64 // after warp
	ticks     []float64
}

func (a Axis) holds(value float64) bool {
	const largest = 1e300 // leaves room to round outward
	size := math.Abs(value)
	return size < largest && (size > 1/largest || size == 0) && (value > 0 || !a.Log)
}

func (a Axis) fit(values []float64) scale {
	s := scale{log: a.Log, ticks: a.Ticks}
	least, most := slices.Min(values), slices.Max(values)
	switch {
	case len(s.ticks) > 0:
	case a.Log:
		s.ticks = decades(least, most)
	default:
		s.ticks = roundSteps(min(least, 0), max(most, 0))
	}
	s.low, s.high = s.warp(min(least, slices.Min(s.ticks))), s.warp(max(most, slices.Max(s.ticks)))
	return s
}

func (s scale) warp(value float64) float64 {
	if s.log {
		return math.Log10(value)
	}
	return value
}

// place maps a value to a coordinate between from and to.
func (s scale) place(value, from, to float64) float64 {
	if s.low == s.high {
		return (from + to) / 2
	}
	return from + (to-from)*((s.warp(value)-s.low)/(s.high-s.low))
}

// roundSteps covers a range with multiples of 1, 2 or 5 times a power of ten.
func roundSteps(least, most float64) (ticks []float64) {
	if least == most {
		most++
	}
	rough := (most - least) / wantedTicks
	power := math.Pow(10, math.Floor(math.Log10(rough)))
	step := 10 * power
	for _, factor := range []float64{5, 2, 1} {
		if factor*power >= rough {
			step = factor * power
		}
	}
	for i := int(math.Floor(least / step)); i <= int(math.Ceil(most/step)); i++ {
		ticks = append(ticks, float64(i)*step)
	}
	return ticks
}

// decades covers a range with powers of ten, and leaves some out of a long one.
func decades(least, most float64) (ticks []float64) {
	const slack = 1e-9 // Log10 of a power of ten is not always whole
	first, last := int(math.Floor(math.Log10(least)+slack)), int(math.Ceil(math.Log10(most)-slack))
	last = max(last, first+1)
	step := 1 + (last-first)/(2*wantedTicks)
	for power := first; power < last; power += step {
		ticks = append(ticks, math.Pow10(power))
	}
	return append(ticks, math.Pow10(last))
}

func tickText(value float64) string { return strconv.FormatFloat(value, 'g', 7, 64) }
