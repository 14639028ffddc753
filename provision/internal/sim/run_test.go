package sim

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/strategy/placement"
	"github.com/gleaner-grid/gleaner/provision/internal/outage"
)

// at makes the same thing happen to nodes.
func at(t outage.Seconds, kind outage.Kind, nodes ...outage.Node) (events []outage.Event) {
	for _, n := range nodes {
		events = append(events, outage.Event{At: t, Node: n, Kind: kind})
	}
	return events
}

// These can be worked out by hand: a copy from a node takes 10 s, and one from the durable tier 100 s.
func TestSmallHistories(t *testing.T) {
	const span = 1000
	for name, c := range map[string]struct {
		change                   func(*Store)
		events                   [][]outage.Event
		unavailable, moved, peak float64
		lost                     int
	}{
		"the durable tier gives only the first replica": {nil, [][]outage.Event{at(100, outage.Lost, 0, 1), at(100, outage.Up, 0, 1)}, 100, 200, 10, 0},
		"repair waits for the grace period":             {func(s *Store) { s.Grace = 50 }, [][]outage.Event{at(100, outage.Lost, 0, 1), at(100, outage.Up, 0, 1)}, 150, 200, 10, 0},
		"nothing moves within it":                       {func(s *Store) { s.Grace = 50 }, [][]outage.Event{at(100, outage.Down, 0, 1), at(140, outage.Up, 0, 1)}, 40, 0, 0, 0},
		"with no durable tier it is lost":               {func(s *Store) { s.DurableRate = 0 }, [][]outage.Event{at(100, outage.Lost, 0, 1), at(100, outage.Up, 0, 1)}, 900, 0, 0, 1},
		"an absence is no loss":                         {func(s *Store) { s.DurableRate = 0 }, [][]outage.Event{at(100, outage.Down, 0, 1)}, 900, 0, 0, 0},
		"a copy that is cut off starts over": {nil, [][]outage.Event{
			at(100, outage.Lost, 0), at(100, outage.Up, 0), at(105, outage.Down, 0), at(200, outage.Up, 0),
		}, 0, 150, 10, 0},
		"a sender sends one at a time": {func(s *Store) { s.Objects = 3 }, [][]outage.Event{at(100, outage.Lost, 0, 1), at(100, outage.Up, 0)}, 100 + 200 + 300, 300, 1, 0},
	} {
		store := Store{Objects: 1, Replicas: 2, ObjectSize: 100, NodeRate: 10, DurableRate: 1}
		if c.change != nil {
			c.change(&store)
		}
		history := outage.History{Nodes: 2, Span: span}
		for _, events := range c.events {
			history.Events = append(history.Events, events...)
		}
		got, err := Run(t.Context(), store, history, rand.New(rand.NewPCG(1, 1)), func(float64) {})
		unavailable := 0.0
		for _, share := range got.Unavailable {
			unavailable += share * span
		}
		if err != nil || math.Abs(unavailable-c.unavailable) > 1e-6 || math.Abs(got.Mean*span-c.moved) > 1e-6 || got.Peak != c.peak || got.Lost != c.lost {
			t.Errorf("%s: %+v, %v", name, got, err)
		}
	}
}

// However rough the history, once all nodes are back for long enough every count must come right.
func TestEveryObjectHeals(t *testing.T) {
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		nodes := 3 + random.IntN(30)
		r := &run{random: random, durable: sender{rate: 5}, Store: Store{
			Objects: 40, Replicas: 1 + random.IntN(3), ObjectSize: 100, NodeRate: 10, DurableRate: 5, Grace: outage.Seconds(30 * random.IntN(3)), Trim: seed%2 == 0,
			Placement: []placement.Policy{placement.LeastTransfers, placement.Random, placement.MostSpace}[seed%3],
		}}
		history := outage.Distributions{Shape: 0.5, Scale: 50, Downtime: 60, Lifetime: 400}.Draw(nodes, 2000, random)
		for n := range outage.Node(nodes) {
			history.Events = append(history.Events, at(2000, outage.Up, n)...)
		}
		history.Span = 1e6
		if err := r.play(t.Context(), history, func(float64) {}); err != nil {
			t.Fatal(err)
		}
		for id, o := range r.objects {
			held := int32(len(o.holders))
			if o.live != held || o.present != held || o.asked != 0 || o.moving != 0 || int(held) < r.Replicas || r.Trim && int(held) > r.Replicas {
				t.Fatalf("seed %d: %+v", seed, o)
			}
			for _, h := range o.holders {
				if r.nodes[h.node].holds[h.slot] != objectID(id) {
					t.Fatalf("seed %d: node %d does not list object %d", seed, h.node, id)
				}
			}
		}
		for _, n := range r.nodes {
			if n.Transfers != 0 || int64(endlessSpace-n.Free) != int64(len(n.holds))*100 {
				t.Fatalf("seed %d: %+v holds %d", seed, n.Node, len(n.holds))
			}
		}
	}
}
