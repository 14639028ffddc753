package provision

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/text/units"
)

const (
	// mostBandwidth is the most that the search asks of a desktop or of the durable tier.
	mostBandwidth = 64 * mbps
	// furtherReplicas bounds the alternatives that have more replicas.
	furtherReplicas = 3
)

// Choice is a replica count and bandwidths, with the space and unavailability that result.
type Choice struct {
	Replicas         int       `json:"replicas"`
	NodeBandwidth    core.Rate `json:"node_bandwidth"`
	DurableBandwidth core.Rate `json:"durable_bandwidth"`
	// NodeShare is the space, in bytes, that each node needs.
	NodeShare      float64 `json:"node_share"`
	Unavailability float64 `json:"unavailability"`
}

// Advice is the outcome of a search.
type Advice struct {
	Met bool `json:"met"`
	// Choice is the cheapest that meets the target or, if none does, the nearest.
	Choice
	Alternatives []Choice `json:"alternatives"`
	// Settings is Choice as lines of the server's settings, and Reason says why there are none.
	Settings string `json:"settings,omitempty"`
	Reason   string `json:"reason,omitempty"`
	// Command simulates Choice.
	Command string `json:"command,omitempty"`
	// Offline is the mean share of the nodes that is offline.
	Offline  float64  `json:"offline"`
	Scenario Scenario `json:"scenario"`
}

// Size finds the fewest replicas that meet the target, and for them the least
// bandwidth. What was given is held fixed. It judges by the Markov model, and
// also counts the time for which all of an object's replicas are switched off.
func Size(s Scenario) (Advice, error) {
	if !s.given[Replicas] {
		s.Replicas = 1
	}
	if !s.given[Grace] {
		s.Grace = serverGrace
	}
	if err := s.checkForSizing(); err != nil {
		return Advice{}, err
	}
	allOffline := s.offlineChances(core.MaxReplicas)
	advice := Advice{Scenario: s, Offline: s.offline(1), Alternatives: []Choice{}}
	var nearest Choice
	var found []Choice
	for n := s.Replicas; n <= s.mostReplicas() && (found == nil || n <= found[0].Replicas+furtherReplicas); n++ {
		choices := s.choices(n, allOffline)
		nearest = choices[len(choices)-1]
		for _, c := range choices {
			if c.Unavailability <= 1-s.Target && s.fits(n) && !slices.ContainsFunc(found, c.needsAllOf) {
				found = append(found, c)
			}
		}
	}
	if found == nil {
		advice.Choice, advice.Reason = nearest, s.whyUnmet(nearest, allOffline)
		return advice, nil
	}
	advice.Met, advice.Choice = true, found[0]
	for i, c := range found[1:] { // every trade of one bandwidth for the other, but of further replicas only the cheapest
		if c.Replicas == advice.Replicas || c.Replicas != found[i].Replicas {
			advice.Alternatives = append(advice.Alternatives, c)
		}
	}
	advice.Settings = fmt.Sprintf("replicas = %d\nrepair-budget = %q\ndurable-read-budget = %q\ngrace = %q\n",
		advice.Replicas, Mbps(max(advice.NodeBandwidth, core.MinBudget)), Mbps(max(advice.DurableBandwidth, core.MinBudget)), units.FormatDuration(s.Grace))
	if min(advice.NodeBandwidth, advice.DurableBandwidth) < core.MinBudget {
		advice.Settings += "# No budget can be less than " + Mbps(core.MinBudget) + ".\n"
	}
	advice.Command = advice.simulation()
	return advice, nil
}

// simulation returns the command that simulates the advice, with outages of the
// length that leaves as many nodes offline.
func (a Advice) simulation() string {
	s := a.Scenario
	downtime := time.Duration(min(float64(s.distributions().Uptime())*a.Offline/(1-a.Offline), year.Seconds()) * float64(time.Second)).Round(time.Second)
	command := fmt.Sprintf("gleaner plan simulate --nodes %d --data %s --replicas %d --node-bandwidth %s --durable-bandwidth %s --node-lifetime %s --downtime %s --grace %s --surplus trim",
		s.Nodes, units.FormatBytes(s.Data), a.Replicas, Mbps(a.NodeBandwidth), Mbps(a.DurableBandwidth), units.FormatDuration(s.NodeLifetime), units.FormatDuration(downtime), units.FormatDuration(s.Grace))
	if s.given[UptimeScale] || s.given[UptimeShape] {
		command += fmt.Sprintf(" --uptime-scale %s --uptime-shape %g", units.FormatDuration(s.UptimeScale), s.UptimeShape)
	}
	if size := s.Data / core.Bytes(s.Nodes); size < s.ObjectSize {
		command += " --object-size " + units.FormatBytes(max(1, size))
	}
	return command
}

func (s Scenario) checkForSizing() error {
	if s.trace != nil && s.Nodes != s.trace.Nodes {
		return fault.New(fault.Invalid, "--nodes is %d, but the trace names %d; leave --nodes out", s.Nodes, s.trace.Nodes)
	}
	return s.checkForModel()
}

func (s Scenario) evaluate(allOffline []float64) Choice {
	p := s.rates()
	// The chain gives each object the durable tier to itself. Where all objects
	// together ask more than it can give, the excess stays unavailable.
	demand := p.unavailability([]float64{1}) * p.RestoreRate * float64(s.Data) / year.Seconds()
	unserved := 1 - float64(s.DurableBandwidth)/demand
	return Choice{s.Replicas, s.NodeBandwidth, s.DurableBandwidth, p.NodeShare, max(unserved, p.unavailability(allOffline))}
}

func (c Choice) needsAllOf(other Choice) bool {
	return c.NodeBandwidth >= other.NodeBandwidth && c.DurableBandwidth >= other.DurableBandwidth
}

func (s Scenario) fits(replicas int) bool {
	return s.NodeSpace == 0 || float64(s.Data)*float64(replicas) <= float64(s.NodeSpace)*float64(s.Nodes)
}

func (s Scenario) mostReplicas() int {
	n := s.Replicas
	for !s.given[Replicas] && n < min(s.Nodes, core.MaxReplicas) && s.fits(n+1) {
		n++
	}
	return n
}

// Bandwidths returns the steps that a search tries.
func Bandwidths() []core.Rate {
	rates := []core.Rate{core.MinBudget}
	for r := mbps; r <= mostBandwidth; r *= 2 {
		rates = append(rates, r)
	}
	return rates
}

// choices returns every Choice to try with n replicas, cheapest first.
func (s Scenario) choices(n int, allOffline []float64) (all []Choice) {
	steps := func(name Name, given core.Rate) []core.Rate {
		if s.given[name] {
			return []core.Rate{given}
		}
		return Bandwidths()
	}
	trial := s
	trial.Replicas = n
	for _, trial.NodeBandwidth = range steps(NodeBandwidth, s.NodeBandwidth) {
		for _, trial.DurableBandwidth = range steps(DurableBandwidth, s.DurableBandwidth) {
			all = append(all, trial.evaluate(allOffline))
		}
	}
	slices.SortStableFunc(all, func(a, b Choice) int {
		return cmp.Or(cmp.Compare(a.NodeBandwidth+a.DurableBandwidth, b.NodeBandwidth+b.DurableBandwidth), cmp.Compare(a.Unavailability, b.Unavailability))
	})
	return all
}

// whyUnmet says why even the most costly choice misses the target.
func (s Scenario) whyUnmet(best Choice, allOffline []float64) string {
	n := best.Replicas
	if !s.fits(n) {
		return fmt.Sprintf("the data does not fit: each node would hold %s and lends %s; raise --nodes or --node-space", Share(best.NodeShare), units.FormatBytes(s.NodeSpace))
	}
	more := "keep more of the desktops on"
	switch {
	case s.given[Replicas]:
		more = "raise --replicas or leave it out"
	case n == s.Nodes:
		more = "raise --nodes, so that there can be more replicas"
	case !s.fits(n + 1):
		more = "raise --node-space or --nodes, so that more replicas fit"
	}
	if allOffline[n] > 1-s.Target {
		return fmt.Sprintf("an object's replicas (%d) are all switched off, or lost within the grace period, for %.3g%% of the time, whatever the bandwidth; %s", n, 100*allOffline[n], more)
	}
	return fmt.Sprintf("repair cannot keep up at %s for each node and %s from the durable tier; raise --node-bandwidth or --durable-bandwidth, or %s",
		Mbps(best.NodeBandwidth), Mbps(best.DurableBandwidth), more)
}
