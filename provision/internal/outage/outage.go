// Package outage says when nodes go, return and lose their disks: as drawn from
// distributions, or as a trace has it. It knows nothing of what they hold.
package outage

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
)

// Seconds is simulated time, from the start of a run.
type Seconds float64

// Node numbers a node, from 0.
type Node int32

// Kind is what happens to a node.
type Kind uint8

// Every node starts online.
const (
	Up Kind = iota
	Down
	// Lost is Down with the loss of the disk: the node comes back empty.
	Lost
)

// Event is one change of one node.
type Event struct {
	At   Seconds
	Node Node
	Kind Kind
}

// History is all that happens to some nodes, in order of time.
type History struct {
	Nodes  int
	Span   Seconds
	Events []Event
}

func (h History) sort() {
	slices.SortStableFunc(h.Events, func(a, b Event) int { return cmp.Compare(a.At, b.At) })
}

// Distributions describe a node's failures.
type Distributions struct {
	// Shape and Scale are those of the Weibull time between transient failures.
	Shape float64
	Scale Seconds
	// Downtime and Lifetime are means of exponential times. With no downtime
	// there are no transient failures.
	Downtime, Lifetime Seconds
	// Cold has all nodes start together, as after a power cut.
	Cold bool
}

// Uptime is the mean time between transient failures.
func (h Distributions) Uptime() Seconds { return h.Scale * Seconds(math.Gamma(1+1/h.Shape)) }

// Offline is the share of time for which a node is down.
func (h Distributions) Offline() float64 { return float64(h.Downtime / (h.Downtime + h.Uptime())) }

// warmUp is for how many mean uptimes nodes have run before a history begins.
// A node that has just started is far likelier to fail, so if all start
// together, that one burst outweighs the years that follow.
const warmUp = 10

// Draw makes a synthetic history. A node that is lost is replaced at once.
func (h Distributions) Draw(nodes int, span Seconds, random *rand.Rand) History {
	history := History{Nodes: nodes, Span: span}
	exponential := func(mean Seconds) Seconds { return mean * Seconds(random.ExpFloat64()) }
	for n := range Node(nodes) {
		start := -warmUp * (h.Uptime() + h.Downtime) * Seconds(1+random.Float64())
		if h.Cold {
			start = 0
		}
		for born := Seconds(0); born < span; start = born {
			death := born + exponential(h.Lifetime)
			for t := start; h.Downtime > 0 && t < min(death, span); {
				down := t + h.Scale*Seconds(math.Pow(random.ExpFloat64(), 1/h.Shape))
				t = down + exponential(h.Downtime)
				if t > 0 && down < min(death, span) {
					history.Events = append(history.Events, Event{max(0, down), n, Down})
				}
				if t > 0 && t < min(death, span) {
					history.Events = append(history.Events, Event{t, n, Up})
				}
			}
			born = death
			if death < span {
				history.Events = append(history.Events, Event{death, n, Lost}, Event{death, n, Up})
			}
		}
	}
	history.sort()
	return history
}

// Spell is a stretch of time in which a steady share of the nodes is offline.
type Spell struct {
	Offline float64
	Length  Seconds
}

// Spells returns how long each share of the nodes is offline, in all.
func (h History) Spells() []Spell {
	spells, down := make([]Spell, h.Nodes+1), make([]bool, h.Nodes)
	count, since := 0, Seconds(0)
	for _, e := range h.Events {
		if e.At >= h.Span {
			break
		}
		spells[count].Length, since = spells[count].Length+e.At-since, e.At
		if was := down[e.Node]; was && e.Kind == Up {
			count--
		} else if !was && e.Kind != Up {
			count++
		}
		down[e.Node] = e.Kind != Up
	}
	spells[count].Length += h.Span - since
	for i := range spells {
		spells[i].Offline = float64(i) / float64(h.Nodes)
	}
	return spells
}
