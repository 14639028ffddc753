package provision

import (
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/text/units"
)

// Mbps writes a rate exactly, as the planner's flags and the server's settings take it.
func Mbps(r core.Rate) string {
	return strconv.FormatFloat(float64(r)/float64(mbps), 'f', -1, 64) + "Mbps"
}

// Share writes a node's share of the replicas.
func Share(bytes float64) string { return units.FormatBytes(core.Bytes(min(bytes, 1<<62))) }

// Availability writes the percentage that goes with an unavailability, to two digits past its nines.
func Availability(unavailability float64) string {
	const mostDecimals = 10
	if unavailability == 0 {
		return "100%"
	}
	decimals := max(1, int(-math.Log10(unavailability)))
	if decimals > mostDecimals {
		return "over 99." + strings.Repeat("9", mostDecimals-1) + "%"
	}
	return strconv.FormatFloat(100*(1-unavailability), 'f', decimals, 64) + "%"
}

// Yearly writes for how long in a year an object is unavailable.
func Yearly(unavailability float64) string {
	d := time.Duration(unavailability * float64(year)).Round(time.Second)
	if d == 0 && unavailability > 0 {
		return "under 1s"
	}
	return units.FormatDuration(d)
}
