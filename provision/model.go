package provision

import (
	"math"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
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
// chance allOffline[k] that none can be read. Beyond the list that chance is 0.
func (p Prediction) unavailability(allOffline []float64) float64 {
	var unavailable, total float64
	weight, rate := 1.0, p.RestoreRate
	for k := 0; k <= p.Scenario.Replicas; k++ {
		total += weight
		if k < len(allOffline) {
			unavailable += weight * allOffline[k]
		}
		// Scaling as it goes keeps extreme rates from overflowing.
		weight, unavailable, total = weight/total*rate/(p.FailureRate*float64(k+1)), unavailable/total, 1
		rate = p.RepairRate
	}
	return unavailable
}

// offlineChances returns, for each k up to most, the chance that none of k replicas
// can be read: each is on a node that is offline, or was lost within the grace period.
func (s Scenario) offlineChances(most int) []float64 {
	unnoticed := float64(s.Grace) / (float64(s.Grace) + float64(s.NodeLifetime))
	allOffline := make([]float64, most+1)
	for k := range allOffline {
		ways := 1.0
		for lost := 0; lost <= k; lost++ {
			allOffline[k] += ways * math.Pow(unnoticed, float64(lost)) * math.Pow(1-unnoticed, float64(k-lost)) * s.offline(k-lost)
			ways *= float64(k-lost) / float64(lost+1)
		}
	}
	return allOffline
}

// offline returns the chance that k different nodes are all offline. Observed
// spells make it see nodes that go off together, or never do.
func (s Scenario) offline(k int) float64 {
	if s.observed == nil {
		return math.Pow(s.distributions().Offline(), float64(k))
	}
	var sum, span float64
	nodes := float64(max(k, s.Nodes))
	for _, spell := range s.observed {
		chance := 1.0
		for i := range k {
			chance *= max(0, spell.Offline*nodes-float64(i)) / (nodes - float64(i))
		}
		sum, span = sum+chance*float64(spell.Length), span+float64(spell.Length)
	}
	return sum / span
}
