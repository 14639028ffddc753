package placement

import (
	"math/rand/v2"
	"testing"
)

func TestTiesFallEvenlyOnFitNodesAndFewAreAsked(t *testing.T) {
	const count, rounds = 100, 5000
	nodes := make([]*Node, count)
	for i := range nodes {
		nodes[i] = &Node{Free: 1}
		nodes[i].ID[0] = byte(i)
	}
	asked, chosen, random := 0, map[*Node]int{}, rand.New(rand.NewPCG(1, 2))
	request := Request{Size: 1, Unfit: func(n *Node) bool { asked++; return n.ID[0]%2 == 0 }}
	for range rounds {
		chosen[LeastTransfers.Choose(nodes, request, random)]++
	}
	for i, n := range nodes {
		if want := i % 2 * rounds / (count / 2); chosen[n] < want/2 || chosen[n] > want*3/2 {
			t.Errorf("node %d was chosen %d times, want about %d", i, chosen[n], want)
		}
	}
	if asked > rounds*count/5 {
		t.Errorf("each choice asked about %d of %d nodes", asked/rounds, count)
	}
}
