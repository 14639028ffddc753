package provision

import (
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/strategy/placement"
	"github.com/gleaner-grid/gleaner/provision/internal/outage"
)

const (
	year = 365 * 24 * time.Hour
	// mbps is 10^6 bits a second.
	mbps core.Rate = 125_000
)

// Surplus says what becomes of the extra replicas when nodes return.
type Surplus string

// ThriftStore keeps them; the live service trims them.
const (
	Keep Surplus = "keep"
	Trim Surplus = "trim"
)

// Start says how a run begins.
type Start string

// With Cold all nodes are switched on together; with Steady they have long been running.
const (
	Steady Start = "steady"
	Cold   Start = "cold"
)

// Scenario is a store to plan for. Set changes it. In JSON, sizes are in bytes
// and rates in bytes a second.
type Scenario struct {
	Nodes         int        `json:"nodes"`
	Data          core.Bytes `json:"data"`
	Replicas      int        `json:"replicas"`
	NodeBandwidth core.Rate  `json:"node_bandwidth"`
	// DurableBandwidth is 0 where there is no durable tier.
	DurableBandwidth core.Rate     `json:"durable_bandwidth"`
	NodeLifetime     time.Duration `json:"node_lifetime_ns"`

	UptimeShape float64       `json:"uptime_shape"`
	UptimeScale time.Duration `json:"uptime_scale_ns"`
	Downtime    time.Duration `json:"downtime_ns"`

	ObjectSize core.Bytes       `json:"object_size"`
	Years      float64          `json:"years"`
	Grace      time.Duration    `json:"grace_ns"`
	Placement  placement.Policy `json:"placement"`
	Surplus    Surplus          `json:"surplus"`
	Start      Start            `json:"start"`
	Runs       int              `json:"runs"`
	Seed       uint64           `json:"seed"`

	// Target is an availability, from 0 to 1. NodeSpace is 0 for no limit.
	Target    float64    `json:"target"`
	NodeSpace core.Bytes `json:"node_space"`

	// given holds the parameters that were set.
	given map[Name]bool
	// trace and observed, if set, stand in for the distributions.
	trace    *outage.History
	observed []outage.Spell
}

// NewScenario returns ThriftStore's default.
func NewScenario() Scenario {
	var s Scenario
	for _, p := range Parameters(Modelling | Simulating | Sizing) {
		if err := p.set(&s, p.Default); err != nil {
			panic(err) // only a bug can make a built-in default invalid
		}
	}
	return s
}

// ReadTrace takes the nodes and their failures from a file in CSV.
func (s *Scenario) ReadTrace(path string) error {
	history, err := outage.Read(path)
	if err != nil {
		return fault.Wrap(fault.KindOf(err), err, "--trace")
	}
	s.trace, s.observed = &history, history.Spells()
	if !s.given[Nodes] {
		s.Nodes = history.Nodes
	}
	if !s.given[Years] {
		s.Years = float64(history.Span) / year.Seconds()
	}
	return nil
}

func seconds(d time.Duration) outage.Seconds { return outage.Seconds(d.Seconds()) }

func (s Scenario) distributions() outage.Distributions {
	return outage.Distributions{Shape: s.UptimeShape, Scale: seconds(s.UptimeScale), Downtime: seconds(s.Downtime), Lifetime: seconds(s.NodeLifetime), Cold: s.Start == Cold}
}

// check finds the parameters that are each good but do not go together.
func (s Scenario) check() error {
	if s.trace != nil {
		for _, name := range []Name{Downtime, UptimeScale, UptimeShape} {
			if s.given[name] {
				return fault.New(fault.Invalid, "--%s does not go with --trace, which says when nodes are down; leave one out", name)
			}
		}
		if s.Nodes < s.trace.Nodes {
			return fault.New(fault.Invalid, "--nodes is %d, but the trace names %d; leave --nodes out", s.Nodes, s.trace.Nodes)
		}
	}
	if s.trace != nil && s.Replicas > s.Nodes {
		return fault.New(fault.Invalid, "--replicas is %d, but each needs a node of its own, and the trace names %d", s.Replicas, s.Nodes)
	}
	if s.Replicas > s.Nodes {
		return fault.New(fault.Invalid, "--replicas is %d, but each needs a node of its own, and --nodes is %d", s.Replicas, s.Nodes)
	}
	return nil
}
