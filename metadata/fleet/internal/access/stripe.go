package access

import (
	"cmp"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/strategy/placement"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/locations"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/members"
)

// chooseTarget returns where an upload's next replica of c goes, or nil.
func (d *Draft) chooseTarget(asker core.NodeID, c *locations.Chunk, w *write) (chosen *placement.Node) {
	f, v := d.fleet, d.version
	taken, homes := slices.Concat(c.Holders, w.targets), d.groupHomes(c)
	ruledOut := func(n *members.Node) bool { return slices.Contains(w.failed, n) || homes[n] != nil }
	request := f.Index.Request(c, taken, func(n *members.Node) bool { return n.LastResort() || ruledOut(n) })
	if n := f.Members.Nodes[asker]; n != nil && len(taken) == 0 && d.withinShare(n) {
		chosen = placement.InTurn([]*placement.Node{&n.Node}, 0, request)
	}
	if chosen == nil && v.Stripe != nil {
		chosen = d.inStripe(c, request)
	}
	if chosen == nil { // the stripe is full or has lost members: the rest goes to a new one
		candidates := slices.DeleteFunc(f.Members.Preferred(), func(n *members.Node) bool { return n.Free < c.Footprint() })
		v.Stripe = f.Members.NewStripe(candidates, max(d.plan.Width, d.plan.Replicas), d.plan.ChunkSize)
		if i := slices.IndexFunc(candidates, d.isLocal); i >= 0 && d.plan.Striping == core.Asymmetric {
			d.local = candidates[i]
		}
		chosen = d.inStripe(c, request)
	}
	if chosen == nil {
		chosen = f.Members.Choose(placement.LeastTransfers, f.Index.Request(c, taken, ruledOut))
	}
	return chosen
}

// withinShare tells whether a benefactor may keep what it receives. Each of a striped
// upload's receivers may; a single one must pass most of it on, or the file would not be striped.
func (d *Draft) withinShare(n *members.Node) bool {
	const slackChunks = 4
	even := d.firstsTotal / core.Bytes(max(1, min(d.plan.Width, len(d.fleet.Members.Online))))
	return d.firsts[n] < even+even/4+slackChunks*d.plan.ChunkSize
}

// isLocal tells whether a benefactor runs on the client's machine.
func (d *Draft) isLocal(n *members.Node) bool { return n.Host == d.plan.Client.String() }

// inStripe shares out first replicas by the plan's striping, and others in turn.
func (d *Draft) inStripe(c *locations.Chunk, request placement.Request) *placement.Node {
	s := d.version.Stripe
	if len(request.Holders) > 0 || (d.plan.Striping != core.Predictive && d.local == nil) {
		return s.Next(c.Offset, request)
	}
	var remote []*members.Node
	for i := range s.Nodes { // from the stripe's own start, so that small files take turns
		if n := d.fleet.Members.At(s.Nodes[(s.First+i)%len(s.Nodes)]); n != nil && n != d.local {
			remote = append(remote, n)
		}
	}
	typical, network := members.TypicalRate(remote), 0.0
	shares := make([]placement.Share, len(remote))
	for i, n := range remote {
		rate := cmp.Or(n.Rate(), typical)
		network += rate
		if d.local != nil {
			rate = 1
		}
		shares[i] = placement.Share{Node: &n.Node, Weight: rate, Given: d.firsts[n]}
	}
	if local := d.local; local != nil {
		// The local benefactor can read from the others no faster than its own
		// link. Until both they and its disk have been measured, the two speeds are
		// taken to be alike.
		ratio := 1.0
		if local.DiskRate() > 0 && slices.ContainsFunc(remote, func(n *members.Node) bool { return n.Rate() > 0 }) {
			ratio = local.DiskRate() / min(network, cmp.Or(local.Rate(), network))
		}
		shares = slices.Insert(shares, 0, placement.Share{Node: &local.Node, Weight: ratio * float64(max(1, len(remote))), Given: d.firsts[local]})
	}
	return placement.ByWeight(shares, request)
}

// ForParity makes the draft's chunks parity of a version, to be placed in order.
func (d *Draft) ForParity(of *Ref, code core.Code) { d.parityOf, d.code = of.version, code }

// groupHomes returns the nodes on which other shards of a parity chunk's group rely.
func (d *Draft) groupHomes(c *locations.Chunk) map[*members.Node]*locations.Chunk {
	if d.parityOf == nil {
		return nil
	}
	_, data := d.parityOf.GroupAt(c.Offset, d.code)
	shards := slices.Clone(data)
	for i := len(d.version.Chunks) - 1; i >= 0 && d.version.Chunks[i].Offset == c.Offset; i-- {
		shards = append(shards, d.version.Chunks[i])
	}
	return locations.Homes(shards)
}
