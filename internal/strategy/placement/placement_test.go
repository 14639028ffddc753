package placement

import (
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/gleaner-grid/gleaner/internal/core"
)

func drawNodes(t *rapid.T) []*Node {
	return rapid.SliceOfN(rapid.Custom(func(t *rapid.T) *Node {
		return &Node{
			Free: core.Bytes(rapid.IntRange(0, 5).Draw(t, "free")), Transfers: rapid.IntRange(0, 3).Draw(t, "transfers"),
			Host: rapid.SampledFrom([]string{"a", "b", "c", "d"}).Draw(t, "host"),
		}
	}), 1, 9).Draw(t, "nodes")
}

func hosts(nodes []*Node) map[string]int {
	count := map[string]int{}
	for _, n := range nodes {
		count[n.Host]++
	}
	return count
}

func TestStripeSpansMachinesAndTakesTheEmptiest(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		nodes, width := drawNodes(t), rapid.IntRange(1, 10).Draw(t, "width")
		stripe := Stripe(nodes, width)
		used := hosts(stripe)
		if len(stripe) != min(width, len(nodes)) || len(used) != min(width, len(hosts(nodes))) {
			t.Fatalf("%d nodes on %d machines", len(stripe), len(used))
		}
		for i, in := range stripe {
			if slices.Index(stripe, in) != i {
				t.Fatalf("%+v is taken twice", in)
			}
			for _, out := range nodes {
				if !slices.Contains(stripe, out) && out.Free > in.Free && (out.Host == in.Host || used[out.Host] == 0) {
					t.Fatalf("%+v was preferred to %+v", in, out)
				}
			}
		}
	})
}

func TestChoicesAreFitAndApart(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		nodes := drawNodes(t)
		unfit := rapid.SampledFrom(nodes).Draw(t, "unfit")
		r := Request{Size: 2, Holders: nodes[:rapid.IntRange(0, len(nodes)).Draw(t, "holders")], Unfit: func(n *Node) bool { return n == unfit }}
		best := slices.DeleteFunc(slices.Clone(nodes[len(r.Holders):]), func(n *Node) bool { return n.Free < r.Size || n == unfit })
		if elsewhere := slices.DeleteFunc(slices.Clone(best), func(n *Node) bool { return hosts(r.Holders)[n.Host] > 0 }); len(elsewhere) > 0 {
			best = elsewhere
		}
		turn := rapid.IntRange(0, 20).Draw(t, "turn")
		inTurn, least := InTurn(nodes, turn, r), LeastTransfers.Choose(nodes, r, rand.New(rand.NewPCG(uint64(turn), 0)))
		for _, chosen := range []*Node{inTurn, least, Safer(nil, least, r), Safer(inTurn, nil, r)} {
			if (chosen != nil || len(best) > 0) && !slices.Contains(best, chosen) {
				t.Fatalf("%+v is not among the %d best", chosen, len(best))
			}
		}
		if due := nodes[turn%len(nodes)]; slices.Contains(best, due) && inTurn != due {
			t.Fatalf("%+v lost its turn to %+v", due, inTurn)
		}
		if slices.ContainsFunc(best, func(n *Node) bool { return n.Transfers < least.Transfers }) {
			t.Fatalf("%+v is not the least busy", least)
		}
		if least != nil && Safer(unfit, least, r) != least {
			t.Fatal("an unfit node counts as safer")
		}
	})
}

func TestTiesAreSpread(t *testing.T) {
	nodes, random := []*Node{{Host: "a"}, {Host: "b"}, {Host: "c"}}, rand.New(rand.NewPCG(1, 0))
	var chosen []*Node
	for range 900 {
		chosen = append(chosen, LeastTransfers.Choose(nodes, Request{}, random))
	}
	if count := hosts(chosen); min(count["a"], count["b"], count["c"]) < 250 {
		t.Errorf("900 ties fell %v", count)
	}
}

func TestSurplusGivesUpNoMachineNeedlessly(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		holders := drawNodes(t)
		victim, count := Surplus(holders), hosts(holders)
		for _, n := range holders {
			shares, victimShares := count[n.Host] > 1, count[victim.Host] > 1
			if (shares && !victimShares) || (shares == victimShares && n.Free < victim.Free) {
				t.Fatalf("%+v goes before %+v", victim, n)
			}
		}
	})
}
