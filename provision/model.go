package provision

import (
	"math"

	"github.com/gleaner-grid/gleaner/internal/fault"
	"github.com/gleaner-grid/gleaner/provision/internal/outage"
)

// Prediction is what the Markov model says. Rates are for one object, in a year.
type Prediction struct {
	// Unavailability is the share of time for which an object has no replica on a node.
	Unavailability float64 `json:"unavailability"`
	// NodeShare, in bytes, is one node's share of all replicas.
	NodeShare   float64  `json:"node_share"`
	RepairRate  float64  `json:"repairs_per_year"`
	RestoreRate float64  `json:"restores_per_year"`
	FailureRate float64  `json:"failures_per_year"`
	Omits       []string `json:"omits"`
	Scenario    Scenario `json:"scenario"`
}

// Model evaluates the closed form of ThriftStore's section 4.1.2, with the rates of its 4.3.1.
func Model(s Scenario) (Prediction, error) {
	if err := s.checkForModel(); err != nil {
		return Prediction{}, err
	}
	p := s.rates()
	p.Unavailability = p.unavailability([]float64{1})
	p.Omits = []string{
		"transient failures: no desktop is ever just switched off",
		"failures that come together, such as a room's",
		"repair times that are not exponential, and the grace period",
		"objects that compete for bandwidth, and where replicas are placed",
		"repair in parallel, which makes real repair faster",
		"time: it describes only the long run",
	}
	return p, nil
}

func (s Scenario) checkForModel() error {
	if s.DurableBandwidth == 0 {
		return fault.New(fault.Invalid, "--durable-bandwidth is 0, and with no durable tier every object is lost in the long run; `gleaner plan simulate --no-durable` shows how soon")
	}
	return s.check()
}

func (s Scenario) rates() Prediction {
	share := float64(s.Data) * float64(s.Replicas) / float64(s.Nodes)
	return Prediction{
		Scenario: s, NodeShare: share, FailureRate: float64(year) / float64(s.NodeLifetime),
		RepairRate: 2 * float64(s.NodeBandwidth) / share * year.Seconds(), RestoreRate: 2 * float64(s.DurableBandwidth) / share * year.Seconds(),
	}
}

// unavailability weighs each state of the chain, which has k replicas, by the
// chance dark[k] that they are all offline. Beyond the list that chance is 0.
func (p Prediction) unavailability(dark []float64) float64 {
	var unavailable, total float64
	weight, rate := 1.0, p.RestoreRate
	for k := 0; k <= p.Scenario.Replicas; k++ {
		if total += weight; k < len(dark) {
			unavailable += weight * dark[k]
		}
		// Scaling as it goes keeps extreme rates from overflowing.
		weight, unavailable, total = weight/total*rate/(p.FailureRate*float64(k+1)), unavailable/total, 1
		rate = p.RepairRate
	}
	return unavailable
}

// darkness returns, for each k up to most, the chance that k nodes picked at
// random are all offline. Observed spells make it see nodes that go off together.
func (s Scenario) darkness(most int) []float64 {
	spells := s.observed
	if spells == nil {
		spells = []outage.Spell{{Offline: s.habits().Offline(), Length: 1}}
	}
	dark := make([]float64, most+1)
	for k := range dark {
		var span float64
		for _, spell := range spells {
			dark[k], span = dark[k]+math.Pow(spell.Offline, float64(k))*float64(spell.Length), span+float64(spell.Length)
		}
		dark[k] /= span
	}
	return dark
}
