package main

import (
	"fmt"
	"os"
	"strconv"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/text/plot"
)

// nearLinear is the share of its links that a download must reach at every width.
const nearLinear = 0.9

func stripeWidth(s *site) race {
	c := s.onLAN()
	g, smaller := c.store(), s.file(1, oneLinkFile)
	widths := []int{1, 2, 4, clusterNodes}
	var ours, theirs []*contender
	var goals []goal
	for i, width := range widths {
		// The file grows with the width, so that logging in weighs the same in each.
		file := s.file(1, core.Bytes(width)*oneLinkFile)
		folder := g.folder(fmt.Sprint("/width", width), "--replicas", "1", "--stripe-width", strconv.Itoa(width))
		ours = append(ours, s.download(fmt.Sprint("Gleaner, width ", width), file, parallel(c.client).get(g.anonymous(g.fill(folder, file)))))
		theirs = append(theirs, s.download(fmt.Sprint("Globus, width ", width), smaller, parallel(c.client).get(c.stripedGlobus(width, smaller))).onlyOnce())
		goals = append(goals, c.shareOfLinks(ours[i], width, nearLinear))
	}
	r := race{contenders: append(ours, theirs...), goals: goals}
	if s.plot == "" {
		return r
	}
	r.draw = func(measured result) {
		series := []plot.Series{{Name: "Gleaner"}, {Name: "Globus's striped server"}, {Name: "What the links deliver", Dashed: true}}
		var ticks []float64
		for i, width := range widths {
			x := float64(width)
			ticks = append(ticks, x)
			for line, y := range []float64{median(measured.speeds[ours[i]]), median(measured.speeds[theirs[i]]), x * mbit(c.link)} {
				series[line].Points = append(series[line].Points, plot.Point{X: x, Y: y})
			}
		}
		svg, err := plot.Chart{
			Title:  "One globus-url-copy -p 4 download, from nodes on 200 Mbit/s links",
			X:      plot.Axis{Label: "Stripe width (nodes)", Ticks: ticks},
			Y:      plot.Axis{Label: "Throughput (Mbit/s)"},
			Series: series,
		}.SVG()
		s.Must(err)
		s.Must(os.WriteFile(s.plot, svg, 0o644))
		fmt.Printf("  Drew %s.\n", s.plot)
	}
	return r
}
