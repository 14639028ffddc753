package fleet

import (
	"cmp"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/strategy/placement"
)

// stripe is the small, fixed set of benefactors that a file is spread over.
type stripe struct {
	nodes     []*placement.Node
	first     int
	chunkSize core.Bytes
}

func (s *stripe) next(c *chunk, r placement.Request) *placement.Node {
	return placement.InTurn(s.nodes, s.first+int(c.Offset/s.chunkSize), r)
}

// chooseTarget returns where an upload's next replica of c goes, or nil.
func (d *Draft) chooseTarget(asker core.NodeID, c *chunk, fl *flight) *node {
	f, v := d.fleet, d.version
	taken := append(slices.Clone(c.holders), fl.targets...)
	homes := d.taken(c)
	failed := func(n *node) bool { return slices.Contains(fl.failed, n) || homes[n] != nil }
	request := f.request(c, taken, func(n *node) bool { return n.shunned() || failed(n) })
	var chosen *placement.Node
	if n := f.nodes[asker]; n != nil && len(taken) == 0 && d.withinShare(n) {
		chosen = placement.InTurn([]*placement.Node{&n.Node}, 0, request)
	}
	if chosen == nil && v.stripe != nil {
		chosen = d.inStripe(c, request)
	}
	if chosen == nil {
		// The stripe is full or has lost members: the rest goes to a new one.
		f.turn++
		candidates := slices.DeleteFunc(f.willing(), func(n *placement.Node) bool { return n.Free < c.footprint() })
		v.stripe = &stripe{placement.Stripe(candidates, max(d.plan.Width, d.plan.Replicas)), f.turn, d.plan.ChunkSize}
		if d.plan.Striping == core.Asymmetric {
			if i := slices.IndexFunc(candidates, func(p *placement.Node) bool { return d.isHome(f.nodes[p.ID]) }); i >= 0 {
				d.home = f.nodes[candidates[i].ID]
			}
		}
		chosen = d.inStripe(c, request)
	}
	if chosen == nil {
		chosen = placement.LeastTransfers.Choose(f.online, f.request(c, taken, failed), f.random)
	}
	if chosen == nil {
		return nil
	}
	return f.nodes[chosen.ID]
}

// withinShare tells whether a benefactor may keep what it receives. Each of a
// striped upload's receivers may; a lone one must pass most of it on, or the
// file would not be striped.
func (d *Draft) withinShare(n *node) bool {
	const slackChunks = 4
	even := d.firstsTotal / core.Bytes(max(1, min(d.plan.Width, len(d.fleet.online))))
	return d.firsts[n] < even+even/4+slackChunks*d.plan.ChunkSize
}

// isHome tells whether a benefactor runs on the client's machine.
func (d *Draft) isHome(n *node) bool { return n.Host == d.plan.Client.String() }

// inStripe shares out first replicas by the plan's striping, and others in turn.
func (d *Draft) inStripe(c *chunk, request placement.Request) *placement.Node {
	s := d.version.stripe
	if len(request.Holders) > 0 || (d.plan.Striping != core.Predictive && d.home == nil) {
		return s.next(c, request)
	}
	var members []*node
	for i := range s.nodes { // from the stripe's own start, so that small files take turns
		if n := d.fleet.nodes[s.nodes[(s.first+i)%len(s.nodes)].ID]; n != nil && n != d.home {
			members = append(members, n)
		}
	}
	typical := typicalRate(members)
	shares := make([]placement.Share, len(members))
	var network estimate
	measured := slices.ContainsFunc(members, func(n *node) bool { return n.rate() > 0 })
	for i, n := range members {
		rate := cmp.Or(n.rate(), typical)
		if network += rate; d.home != nil {
			rate = 1
		}
		shares[i] = placement.Share{Node: &n.Node, Weight: float64(rate), Given: d.firsts[n]}
	}
	if home := d.home; home != nil {
		// It can read from the others no faster than its own link. Until both
		// they and its disk have been measured, the two are taken to be alike.
		ratio := 1.0
		if measured && home.local > 0 {
			ratio = float64(home.local / min(network, cmp.Or(home.rate(), network)))
		}
		shares = slices.Insert(shares, 0, placement.Share{Node: &home.Node, Weight: ratio * float64(max(1, len(members))), Given: d.firsts[home]})
	}
	return placement.ByWeight(shares, request)
}
