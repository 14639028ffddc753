package fleet

import (
	"cmp"
	"maps"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/strategy/placement"
)

// senderSample bounds the chunks that are looked at to choose senders. A file
// keeps to its stripe, so its beginning speaks for the rest.
const senderSample = 4096

// Senders returns the benefactors that should send the wanted bytes, each with
// its even share, largest first. Lost chunks are shared out among width
// benefactors, which will have them restored to themselves.
func (p *Ref) Senders(wanted ranges.Set, width int) []core.Share {
	f := p.fleet
	f.mu.Lock()
	defer f.mu.Unlock()
	shares := map[*node]core.Bytes{}
	var standIns []*node
	seen := 0
	for _, r := range wanted {
		for _, c := range p.version.within(r) {
			if seen++; seen > senderSample {
				break
			}
			candidates := slices.DeleteFunc(c.liveHolders(), func(n *node) bool { return n.report.Leaving })
			if len(candidates) == 0 {
				if standIns == nil {
					standIns = f.standIns(width)
				}
				candidates = standIns
			}
			if len(candidates) > 0 {
				f.rank(candidates)
				n := slices.MinFunc(candidates, func(a, b *node) int {
					return cmp.Or(compareBool(a.shunned(), b.shunned()), cmp.Compare(shares[a], shares[b]))
				})
				shares[n] += min(c.End(), r.End) - max(c.Offset, r.Start)
			}
		}
	}
	if len(shares) == 0 && wanted.Total() > 0 { // nothing but zeros
		for _, n := range f.standIns(1) {
			shares[n] = wanted.Total()
		}
	}
	senders := make([]core.Share, 0, len(shares))
	for _, n := range slices.SortedFunc(maps.Keys(shares), func(a, b *node) int { return cmp.Compare(shares[b], shares[a]) }) {
		senders = append(senders, core.Share{Node: n.ID, Bytes: shares[n]})
	}
	return senders
}

// Receivers returns up to width benefactors to take an upload from a client.
func (f *Fleet) Receivers(width int) []core.NodeID {
	f.mu.Lock()
	defer f.mu.Unlock()
	nodes := placement.Stripe(f.willing(), width)
	if width == 1 { // lone receivers take turns, so that uploads do not all share one link
		if nodes = f.willing(); len(nodes) > 0 {
			slices.SortFunc(nodes, func(a, b *placement.Node) int { return slices.Compare(a.ID[:], b.ID[:]) })
			f.receptions++
			nodes = nodes[f.receptions%len(nodes):][:1]
		}
	}
	ids := make([]core.NodeID, len(nodes))
	for i, n := range nodes {
		ids[i] = n.ID
	}
	return ids
}

func (f *Fleet) standIns(width int) []*node {
	var nodes []*node
	for _, p := range placement.Stripe(f.willing(), width) {
		nodes = append(nodes, f.nodes[p.ID])
	}
	return nodes
}

// willing returns the online nodes that nothing speaks against.
func (f *Fleet) willing() []*placement.Node {
	return slices.DeleteFunc(slices.Clone(f.online), func(p *placement.Node) bool { return f.nodes[p.ID].shunned() })
}
