package members

import (
	"cmp"
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/strategy/placement"
)

// Places returns the nodes in the form that package placement takes.
func Places(nodes []*Node) []*placement.Node {
	places := make([]*placement.Node, len(nodes))
	for i, n := range nodes {
		places[i] = &n.Node
	}
	return places
}

// At returns the node that package placement chose, or nil if it chose none.
func (s *Set) At(p *placement.Node) *Node {
	if p == nil {
		return nil
	}
	return s.Nodes[p.ID]
}

// Choose returns a policy's pick of the online nodes, or nil.
func (s *Set) Choose(policy placement.Policy, r placement.Request) *placement.Node {
	return policy.Choose(s.places, r, s.Random)
}

// Preferred returns the online nodes that are not a last resort.
func (s *Set) Preferred() []*Node {
	return slices.DeleteFunc(slices.Clone(s.Online), (*Node).LastResort)
}

// Spread returns up to width preferred nodes, with much room and on different machines.
func (s *Set) Spread(width int) (nodes []*Node) {
	for _, p := range placement.Stripe(Places(s.Preferred()), width) {
		nodes = append(nodes, s.At(p))
	}
	return nodes
}

// Receivers returns up to width nodes to take an upload from a client.
func (s *Set) Receivers(width int) []core.NodeID {
	ids := IDs(s.Preferred())
	if width != 1 || len(ids) == 0 {
		return IDs(s.Spread(width))
	}
	// Single receivers take turns, so that uploads do not all share one link.
	slices.SortFunc(ids, func(a, b core.NodeID) int { return slices.Compare(a[:], b[:]) })
	s.receptions++
	return ids[s.receptions%len(ids):][:1]
}

// IDs returns the ids of the nodes.
func IDs(nodes []*Node) []core.NodeID {
	ids := make([]core.NodeID, len(nodes))
	for i, n := range nodes {
		ids[i] = n.ID
	}
	return ids
}

// Stripe is the small, fixed set of benefactors that a file is spread over, from Nodes[First] on.
type Stripe struct {
	Nodes     []*placement.Node
	First     int
	chunkSize core.Bytes
}

// NewStripe chooses up to width of the candidates.
func (s *Set) NewStripe(candidates []*Node, width int, chunkSize core.Bytes) *Stripe {
	s.stripes++
	return &Stripe{placement.Stripe(Places(candidates), width), s.stripes, chunkSize}
}

// Next returns the member whose turn it is to take the chunk at an offset, or nil.
func (s *Stripe) Next(offset core.Bytes, r placement.Request) *placement.Node {
	return placement.InTurn(s.Nodes, s.First+int(offset/s.chunkSize), r)
}

// Rank puts the nodes that are best to read from first. Equals take turns.
func (s *Set) Rank(nodes []*Node) {
	s.Random.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
	typical := TypicalRate(nodes)
	delay := func(n *Node) float64 { return float64(n.Transfers+1) / cmp.Or(n.Rate(), typical) }
	slices.SortStableFunc(nodes, func(a, b *Node) int { return cmp.Or(ByPreference(a, b), cmp.Compare(delay(a), delay(b))) })
}

// ByPreference sorts the nodes that are a last resort after the others.
func ByPreference(a, b *Node) int {
	switch last := a.LastResort(); {
	case last == b.LastResort():
		return 0
	case last:
		return 1
	}
	return -1
}

const (
	// A sample must reach one of these, or it would measure only buffers.
	sampleBytes, sampleTime = 16 * core.MiB, 500 * time.Millisecond
	// A slow sample may be the client's doing, and a fast one cannot be.
	weightOfFaster, weightOfSlower = 0.7, 0.3
)

// speed is in bytes per second, or 0 if none was measured.
type speed float64

// add reports whether the sample was large enough to count.
func (s *speed) add(n core.Bytes, busy time.Duration) bool {
	if n < core.MiB || (n < sampleBytes && busy < sampleTime) || busy <= 0 {
		return false
	}
	switch sample := speed(float64(n) / busy.Seconds()); {
	case *s == 0:
		*s = sample
	case sample > *s:
		*s += weightOfFaster * (sample - *s)
	default:
		*s += weightOfSlower * (sample - *s)
	}
	return true
}

// Rate is the speed of the node's link in bytes per second, or 0 if none was measured.
func (n *Node) Rate() float64 { return float64(cmp.Or(n.sending, n.taking)) }

// DiskRate is like Rate, for uploads that crossed no network.
func (n *Node) DiskRate() float64 { return float64(n.local) }

// TypicalRate is the mean of the rates that are known. It stands in for the others.
func TypicalRate(nodes []*Node) float64 {
	var sum, known float64
	for _, n := range nodes {
		if n.Rate() > 0 {
			sum, known = sum+n.Rate(), known+1
		}
	}
	return max(1, sum/max(1, known))
}

// ObserveDownload notes how many bytes the node sent to a client, and how long
// it was busy sending them.
func (n *Node) ObserveDownload(sent core.Bytes, busy time.Duration) { n.sending.add(sent, busy) }

// BeginUpload starts timing a chunk that an upload sends to the node.
func (n *Node) BeginUpload() { n.intake.Begin() }

// EndUpload takes the bytes that arrived, if any. local tells that they crossed no network.
func (n *Node) EndUpload(arrived core.Bytes, local bool) {
	n.intake.End(arrived)
	measured := &n.taking
	if local {
		measured = &n.local
	}
	if arrived > 0 && measured.add(n.intake.Bytes, n.intake.Busy) {
		n.intake.Bytes, n.intake.Busy = 0, 0
	}
}
