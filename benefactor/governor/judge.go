package governor

import (
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// Reason is what the owner is using.
type Reason int32

// The reasons, the gentlest throttle first.
const (
	None Reason = iota
	CPU
	Disk
	Network
	reasons
)

func (r Reason) String() string { return [reasons]string{"", "cpu", "disk", "network"}[r] }

// rate is what all transfers together may move; 0 is no limit.
func (r Reason) rate() core.Rate {
	return core.Rate([reasons]core.Bytes{CPU: 4 * core.MiB, Disk: 2 * core.MiB, Network: core.MiB}[r])
}

const (
	// The owner's processor use is user time in cores. A client that copies at
	// full speed spends its time in the kernel, and stays well below this.
	busyCores = 0.6
	// On a large machine low priority is enough, until this share is in use.
	busyCoreShare = 0.2
	// The disk must be busy for this share of the time, and partly for the owner.
	busyDiskShare = 0.4
	busyDiskRate  = float64(256 * core.KiB)
	busyNetRate   = float64(core.MiB)

	// A throttle begins after sustain above a threshold, and ends after release
	// below calmLevel times that threshold.
	sustain   = 1500 * time.Millisecond
	release   = 3 * time.Second
	calmLevel = 0.5
)

// judge decides from a series of loads whether to throttle, and why.
type judge [reasons]trigger

// trigger is the hysteresis for one resource.
type trigger struct {
	on bool
	// evidence is how long the level has been on the other side of the threshold.
	evidence time.Duration
}

func (j *judge) observe(l load) {
	j[CPU].observe(l.cores/max(busyCores, busyCoreShare*float64(l.machineCores)), l.span)
	j[Disk].observe(min(l.diskBusy/busyDiskShare, l.diskRate/busyDiskRate), l.span)
	j[Network].observe(l.netRate/busyNetRate, l.span)
}

// observe takes a level as a multiple of the threshold.
func (t *trigger) observe(level float64, span time.Duration) {
	switch {
	case t.on && level >= calmLevel:
		t.evidence = 0
	case !t.on && level < 1: // a dip sets it back, but a job need not be steady
		t.evidence = max(0, t.evidence-2*span)
	case t.on && t.evidence+span >= release, !t.on && t.evidence+span >= sustain:
		*t = trigger{on: !t.on}
	default:
		t.evidence += span
	}
}

// interrupt notes a gap in the samples. What was seen before it is stale, so
// the first calm sample after it ends a throttle.
func (j *judge) interrupt() {
	for i := range j {
		j[i].evidence = 0
		if j[i].on {
			j[i].evidence = release
		}
	}
}

func (j *judge) reason() Reason {
	for r := reasons - 1; r > None; r-- {
		if j[r].on {
			return r
		}
	}
	return None
}
