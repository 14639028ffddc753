// Package plot draws line charts as SVG. It knows nothing of what the numbers mean.
//
// A chart paints its own background, so it reads the same on light and dark pages.
package plot

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// The layout, in pixels. The legend lies below the chart, which grows to hold it.
const (
	width                    = 720
	left, right, top, bottom = 84, 690, 50, 350
	legendTop, legendRow     = 420, 22
	swatch, letterWidth      = 32, 7.5

	ink, gridInk = "#1f2328", "#d8dee4"
	// mostMarkers is the most points of a series that get a dot each.
	mostMarkers = 40
)

// colours is Okabe and Ito's palette, which colour-blind readers can tell apart, without its yellow.
var colours = [...]string{"#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"}

// Point is one value of a series.
type Point struct{ X, Y float64 }

// Series is one line, through its points in their order.
type Series struct {
	Name   string
	Points []Point
	// Dashed draws it with no dots, as for a limit or a model.
	Dashed bool
}

// Chart is a line chart with a legend. Colours repeat after seven series.
type Chart struct {
	Title  string
	X, Y   Axis
	Series []Series
}

// SVG draws the chart. It fails if there is no point, or one that its axes cannot show.
func (c Chart) SVG() ([]byte, error) {
	x, y, err := c.scales()
	if err != nil {
		return nil, err
	}
	var body canvas
	body.text(width/2, 28, `text-anchor="middle" font-size="15" font-weight="bold"`, c.Title)
	c.drawAxes(&body, x, y)
	for i, series := range c.Series {
		series.draw(&body, i, x, y)
	}
	height := c.drawLegend(&body)

	var svg canvas
	svg.add(`<svg xmlns="http://www.w3.org/2000/svg" role="img" width="%d" height="%g" viewBox="0 0 %[1]d %[2]g" font-family="sans-serif" font-size="13" fill="%s">`, width, height, ink)
	svg.add(`<title>%s</title>`, escape(c.Title))
	svg.add(`<rect width="%d" height="%g" rx="6" fill="#ffffff"/>`, width, height)
	svg.add("%s</svg>", body.Bytes())
	return svg.Bytes(), nil
}

func (c Chart) scales() (x, y scale, err error) {
	var xs, ys []float64
	for _, series := range c.Series {
		for _, p := range series.Points {
			if !c.X.holds(p.X) || !c.Y.holds(p.Y) {
				return x, y, fault.New(fault.Invalid, "cannot draw the point (%g, %g) of %q: values must be finite, and above zero on a log axis", p.X, p.Y, series.Name)
			}
			xs, ys = append(xs, p.X), append(ys, p.Y)
		}
	}
	for _, axis := range []Axis{c.X, c.Y} {
		for _, tick := range axis.Ticks {
			if !axis.holds(tick) {
				return x, y, fault.New(fault.Invalid, "cannot mark %g on the axis %q: values must be finite, and above zero on a log axis", tick, axis.Label)
			}
		}
	}
	if len(xs) == 0 {
		return x, y, fault.New(fault.Invalid, "the chart %q has no points to draw", c.Title)
	}
	return c.X.fit(xs), c.Y.fit(ys), nil
}

func (c Chart) drawAxes(out *canvas, x, y scale) {
	grid := `stroke="` + gridInk + `"`
	for i, tick := range x.ticks {
		at := x.place(tick, left, right)
		out.line(grid, Point{at, top}, Point{at, bottom})
		out.text(at, bottom+20, `text-anchor="middle"`, c.X.tickText(i, tick))
	}
	for _, tick := range y.ticks {
		at := y.place(tick, bottom, top)
		out.line(grid, Point{left, at}, Point{right, at})
		out.text(left-8, at+4, `text-anchor="end"`, tickText(tick))
	}
	out.line(`stroke="`+ink+`"`, Point{left, top}, Point{left, bottom}, Point{right, bottom})
	out.text((left+right)/2, bottom+42, `text-anchor="middle"`, c.X.Label)
	out.text(-(top+bottom)/2, 20, `text-anchor="middle" transform="rotate(-90)"`, c.Y.Label)
}

func (s Series) draw(out *canvas, index int, x, y scale) {
	var points []Point
	for _, p := range s.Points {
		points = append(points, Point{x.place(p.X, left, right), y.place(p.Y, bottom, top)})
	}
	out.line(s.stroke(index), points...)
	if len(points) == 1 || !s.Dashed && len(points) <= mostMarkers {
		for _, p := range points {
			out.add(`<circle cx="%.1f" cy="%.1f" r="4" fill="%s"/>`, p.X, p.Y, colours[index%len(colours)])
		}
	}
}

func (s Series) stroke(index int) string {
	style := `stroke-width="2" stroke="` + colours[index%len(colours)] + `"`
	if s.Dashed {
		style += ` stroke-dasharray="6 4"`
	}
	return style
}

// drawLegend returns the height of the whole picture.
func (c Chart) drawLegend(out *canvas) float64 {
	at := Point{left, legendTop}
	for i, series := range c.Series {
		room := 2*swatch + letterWidth*float64(utf8.RuneCountInString(series.Name))
		if at.X > left && at.X+room > width {
			at = Point{left, at.Y + legendRow}
		}
		out.line(series.stroke(i), Point{at.X, at.Y - 4}, Point{at.X + swatch - 6, at.Y - 4})
		out.text(at.X+swatch, at.Y, `text-anchor="start"`, series.Name)
		at.X += room
	}
	return at.Y + legendRow
}

type canvas struct{ bytes.Buffer }

func (c *canvas) add(format string, args ...any) { fmt.Fprintf(c, format+"\n", args...) }

func (c *canvas) text(x, y float64, style, text string) {
	c.add(`<text x="%.1f" y="%.1f" %s>%s</text>`, x, y, style, escape(text))
}

func (c *canvas) line(style string, points ...Point) {
	var pairs []string
	for _, p := range points {
		pairs = append(pairs, fmt.Sprintf("%.1f,%.1f", p.X, p.Y))
	}
	c.add(`<polyline points="%s" fill="none" %s/>`, strings.Join(pairs, " "), style)
}

// escape also replaces the characters that XML forbids.
func escape(text string) string {
	var escaped strings.Builder
	_ = xml.EscapeText(&escaped, []byte(text)) // a Builder never fails
	return escaped.String()
}
