// Package placement decides which benefactors get replicas. It is pure: no I/O
// and no clock, so a simulator can run what the live service runs.
package placement

import (
	"cmp"
	"math/rand/v2"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// Node is what placement knows of a benefactor.
type Node struct {
	ID   core.NodeID
	Free core.Bytes
	// Transfers counts the node's transfers that are under way or waiting, in either direction.
	Transfers int
	// Host names the machine. Benefactors on one machine fail together.
	Host string
	// Domain, if not empty, names what else may fail together, such as a room.
	Domain string
}

// closeness rates how likely n is to fail along with any of the holders.
type closeness int

const (
	apart closeness = iota
	sameDomain
	sameHost
	sameNode
)

func (n *Node) closenessTo(holders []*Node) closeness {
	worst := apart
	for _, h := range holders {
		switch {
		case h == n:
			return sameNode
		case h.Host == n.Host:
			worst = sameHost
		case n.Domain != "" && h.Domain == n.Domain:
			worst = max(worst, sameDomain)
		}
	}
	return worst
}

// Stripe returns up to width nodes for a new file: greedily those with the
// most free space, as in FreeLoader, but on as many domains and machines as possible.
func Stripe(nodes []*Node, width int) []*Node {
	var stripe []*Node
	for tolerated := apart; tolerated < sameNode && len(stripe) < width; {
		var best *Node
		for _, n := range nodes {
			if (best == nil || n.Free > best.Free) && n.closenessTo(stripe) <= tolerated {
				best = n
			}
		}
		if best == nil {
			tolerated++
		} else {
			stripe = append(stripe, best)
		}
	}
	return stripe
}

// Request describes a replica that needs a holder.
type Request struct {
	Size    core.Bytes
	Holders []*Node
	// Unfit, if not nil, rules out further nodes.
	Unfit func(*Node) bool
}

func (r Request) rate(n *Node) closeness {
	if n.Free < r.Size || (r.Unfit != nil && r.Unfit(n)) {
		return sameNode
	}
	return n.closenessTo(r.Holders)
}

// InTurn returns the first node from stripe[turn] onwards that has room and is
// furthest from the holders, or nil.
func InTurn(stripe []*Node, turn int, r Request) *Node {
	var best *Node
	bestRating := sameNode
	for i := range stripe {
		n := stripe[(turn+i)%len(stripe)]
		if rating := r.rate(n); rating < bestRating {
			best, bestRating = n, rating
		}
	}
	return best
}

// Policy says where a repair puts a new replica.
type Policy string

// ThriftStore's three policies. The zero Policy is LeastTransfers.
const (
	LeastTransfers Policy = "least-transfers"
	Random         Policy = "random"
	MostSpace      Policy = "most-space"
)

func (p Policy) compare(a, b *Node) int {
	switch p {
	case Random:
		return 0
	case MostSpace:
		return cmp.Compare(b.Free, a.Free)
	default:
		return cmp.Compare(a.Transfers, b.Transfers)
	}
}

// Choose returns the policy's pick of the nodes that have room and are furthest
// from the holders, or nil. Ties fall at random.
func (p Policy) Choose(nodes []*Node, r Request, random *rand.Rand) *Node {
	if n := p.draw(nodes, r, random); n != nil {
		return n
	}
	var best *Node
	var bestDraw uint64
	bestRating := sameNode
	for _, n := range nodes {
		if bestRating == apart && p.compare(n, best) > 0 {
			continue
		}
		rating := n.closenessTo(r.Holders)
		order := cmp.Compare(rating, bestRating)
		if order == 0 && best != nil {
			order = p.compare(n, best)
		}
		if order > 0 {
			continue
		}
		// Unfit is costly, so it is asked only of a node that would become the best so far.
		if draw := random.Uint64(); (order < 0 || draw < bestDraw) && r.rate(n) != sameNode {
			best, bestRating, bestDraw = n, rating, draw
		}
	}
	return best
}

// draws is how many nodes are tried at random before all are compared.
const draws = 16

// draw looks at random for a node that none could beat. All such nodes are equally
// likely, as they are in a full comparison, which this mostly avoids.
func (p Policy) draw(nodes []*Node, r Request, random *rand.Rand) *Node {
	if p == MostSpace || len(nodes) <= draws {
		return nil
	}
	for range draws {
		if n := nodes[random.IntN(len(nodes))]; (p == Random || n.Transfers == 0) && r.rate(n) == apart {
			return n
		}
	}
	return nil
}

// Safer returns whichever of two choices is further from the holders, and the
// first if they are alike. Either may be nil.
func Safer(first, second *Node, r Request) *Node {
	if first == nil || (second != nil && r.rate(second) < r.rate(first)) {
		return second
	}
	return first
}

// Surplus returns the holder whose replica is best deleted: one that shares a machine
// or a domain with another, or else the fullest.
func Surplus(holders []*Node) *Node {
	rate := func(n *Node) closeness {
		return n.closenessTo(slices.DeleteFunc(slices.Clone(holders), func(h *Node) bool { return h == n }))
	}
	return slices.MaxFunc(holders, func(a, b *Node) int {
		return cmp.Or(cmp.Compare(rate(a), rate(b)), cmp.Compare(b.Free, a.Free))
	})
}

// Share is a node's part in a file that is not striped evenly.
type Share struct {
	Node   *Node
	Weight float64
	// Given is how much of the file it has had so far.
	Given core.Bytes
}

// ByWeight returns the node with room that is furthest behind its share, or nil.
// So every stretch of a file is shared in the same proportions.
func ByWeight(shares []Share, r Request) *Node {
	var best *Node
	var least float64
	for _, s := range shares {
		if load := float64(s.Given+r.Size) / s.Weight; r.rate(s.Node) != sameNode && (best == nil || load < least) {
			best, least = s.Node, load
		}
	}
	return best
}
