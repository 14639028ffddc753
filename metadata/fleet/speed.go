package fleet

import (
	"cmp"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

const (
	// A sample is at least one of these, or else buffers would be all it measured.
	sampleBytes = 16 * core.MiB
	sampleTime  = 500 * time.Millisecond
	// A slow sample may be the client's doing, and a fast one cannot be.
	weightOfFaster, weightOfSlower = 0.7, 0.3
)

// estimate is a speed in bytes per second, or 0 if none was measured.
type estimate float64

// add reports whether the sample was large enough to count.
func (e *estimate) add(n core.Bytes, busy time.Duration) bool {
	if n < core.MiB || (n < sampleBytes && busy < sampleTime) || busy <= 0 {
		return false
	}
	switch sample := estimate(float64(n) / busy.Seconds()); {
	case *e == 0:
		*e = sample
	case sample > *e:
		*e += weightOfFaster * (sample - *e)
	default:
		*e += weightOfSlower * (sample - *e)
	}
	return true
}

// speeds are what has been measured of a benefactor since the server started.
type speeds struct {
	// sending is to clients, taking from uploads, and local from uploads on its
	// own machine, which cross no network and so show its disk.
	sending, taking, local estimate
	intake                 pace.Meter
}

func (s *speeds) rate() estimate { return cmp.Or(s.sending, s.taking) }

// delay is in proportion to how long one more read would take.
func (n *node) delay(typical estimate) float64 {
	return float64(n.Transfers+1) / float64(cmp.Or(n.rate(), typical))
}

// typicalRate stands in for the speeds that are not known.
func typicalRate(nodes []*node) estimate {
	var sum, known estimate
	for _, n := range nodes {
		if n.rate() > 0 {
			sum, known = sum+n.rate(), known+1
		}
	}
	return max(1, sum/max(1, known))
}

// Observe notes that a benefactor sent so much to a client while it was busy so long.
func (f *Fleet) Observe(id core.NodeID, sent core.Bytes, busy time.Duration) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if n := f.nodes[id]; n != nil {
		n.sending.add(sent, busy)
	}
}

func (d *Draft) noteIntake(asker core.NodeID, n *node, c *chunk, arrived bool) {
	if !arrived {
		n.intake.End(0)
		return
	}
	n.intake.End(c.Length)
	speed := &n.taking
	if asker == n.ID || (asker == core.Library() && d.isHome(n)) {
		speed = &n.local
	}
	if speed.add(n.intake.Bytes, n.intake.Busy) {
		n.intake.Bytes, n.intake.Busy = 0, 0
	}
}
