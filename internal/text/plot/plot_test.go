package plot

import (
	"encoding/xml"
	"math"
	"slices"
	"strings"
	"testing"
)

type picture struct {
	Texts []string `xml:"text"`
	Dots  []struct {
		X float64 `xml:"cx,attr"`
		Y float64 `xml:"cy,attr"`
	} `xml:"circle"`
}

func draw(t *testing.T, c Chart) (p picture) {
	t.Helper()
	svg, err := c.SVG()
	if err == nil {
		err = xml.Unmarshal(svg, &p)
	}
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestTextStaysText(t *testing.T) {
	const text = `</text><script>"a" & 100%d`
	p := draw(t, Chart{Title: text, X: Axis{Label: text}, Y: Axis{Label: text + "\x00"}, Series: []Series{{Name: text, Points: []Point{{1, 1}}}}})
	if n := strings.Count(strings.Join(p.Texts, "\n"), text); n != 4 {
		t.Errorf("the text is there %d times in %q", n, p.Texts)
	}
}

func TestPointsLieWhereTheAxesSay(t *testing.T) {
	p := draw(t, Chart{Y: Axis{Log: true}, Series: []Series{{Points: []Point{{0, 0.001}, {5, 0.1}, {10, 10}}}}})
	for i, want := range []Point{{left, bottom}, {(left + right) / 2, (top + bottom) / 2}, {right, top}} {
		if Point(p.Dots[i]) != want {
			t.Errorf("point %d is at %v, want %v", i, p.Dots[i], want)
		}
	}
}

func TestTicksAreRoundAndCoverTheValues(t *testing.T) {
	for want, got := range map[string]scale{
		"0 500 1000 1500 2000":   Axis{}.fit([]float64{190, 1530}),
		"-0.1 0 0.1 0.2 0.3 0.4": Axis{}.fit([]float64{-0.05, 0.35}),
		"0 0.2 0.4 0.6 0.8 1":    Axis{}.fit([]float64{0}),
		"1e-05 0.0001 0.001":     Axis{Log: true}.fit([]float64{2e-5, 1e-3}),
		"1000 10000":             Axis{Log: true}.fit([]float64{1000}),
	} {
		var texts []string
		for _, tick := range got.ticks {
			texts = append(texts, tickText(tick))
		}
		if !slices.Equal(texts, strings.Fields(want)) {
			t.Errorf("got %v, want %s", texts, want)
		}
	}
}

func TestWhatCannotBeDrawnIsRefused(t *testing.T) {
	for _, points := range [][]Point{nil, {{1, 0}}, {{1, -1}}, {{math.NaN(), 1}}, {{1, math.Inf(1)}}} {
		if _, err := (Chart{Y: Axis{Log: true}, Series: []Series{{Points: points}}}).SVG(); err == nil {
			t.Errorf("drew %v", points)
		}
	}
}
