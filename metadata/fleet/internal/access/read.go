package access

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/security/ticket"
	"github.com/gleaner-grid/gleaner/internal/strategy/evict"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/locations"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/loop"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/members"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/repair"
)

// senderSample bounds the chunks that are looked at to choose senders. A file
// keeps to its stripe, so its beginning is typical of the rest.
const senderSample = 4096

// Pieces returns the first few pieces of a part, at least one if that is within
// the version and not empty, with tickets for their holders.
func (r *Ref) Pieces(part ranges.Range, most int) []core.Piece {
	part.End = min(part.End, part.Start+core.Bytes(most)*core.MaxChunkSize)
	chunks := r.version.Within(part)
	if len(chunks) > most {
		part.End, chunks = chunks[most].Offset, chunks[:most]
	}
	f := r.fleet
	f.Loop.Lock()
	defer f.Loop.Unlock()
	pieces := r.version.Describe(chunks).Pieces(part.Start, part.End)
	// Holders are ranked as if each piece before were being read already,
	// which spreads a sequential read over the stripe.
	var chosen []*members.Node
	for i, piece := range pieces {
		// A reader must call Locate for a transient chunk, which shows how far it has got.
		if c := f.Index.Chunks[piece.Chunk.ID]; c != nil && (c.Residency < locations.Transient || !c.Evictable()) {
			holders := c.LiveHolders()
			f.Members.Rank(holders)
			pieces[i].Holders = members.Holders(holders, ticket.Read, c.Chunk)
			if len(holders) > 0 {
				holders[0].Transfers++
				chosen = append(chosen, holders[0])
			}
		}
	}
	for _, n := range chosen {
		n.Transfers--
	}
	return pieces
}

// Senders returns the benefactors that should send the wanted bytes, each with
// its even share, largest first. Chunks with no live replica are shared out among
// width benefactors, which will have them restored to themselves.
func (r *Ref) Senders(wanted ranges.Set, width int) []core.Share {
	f := r.fleet
	f.Loop.Lock()
	defer f.Loop.Unlock()
	shares := map[*members.Node]core.Bytes{}
	substitutes, sample := sync.OnceValue(func() []*members.Node { return f.Members.Spread(width) }), senderSample
	for _, part := range wanted {
		chunks := r.version.Within(part)
		chunks = chunks[:min(len(chunks), sample)]
		sample -= len(chunks)
		for _, c := range chunks {
			candidates := slices.DeleteFunc(c.LiveHolders(), func(n *members.Node) bool { return n.Report.Leaving })
			if len(candidates) == 0 {
				candidates = substitutes()
			}
			if len(candidates) > 0 {
				f.Members.Rank(candidates)
				n := slices.MinFunc(candidates, func(a, b *members.Node) int {
					return cmp.Or(members.ByPreference(a, b), cmp.Compare(shares[a], shares[b]))
				})
				shares[n] += min(c.End(), part.End) - max(c.Offset, part.Start)
			}
		}
	}
	if len(shares) == 0 && wanted.Total() > 0 { // nothing but zeros
		for _, n := range f.Members.Spread(1) {
			shares[n] = wanted.Total()
		}
	}
	senders := make([]core.Share, 0, len(shares))
	for n, bytes := range shares {
		senders = append(senders, core.Share{Node: n.ID, Bytes: bytes})
	}
	slices.SortFunc(senders, func(a, b core.Share) int { return cmp.Compare(b.Bytes, a.Bytes) })
	return senders
}

// Prepare is Readable for a read that makes the file more popular. It also waits for the first chunk
// that must be restored, so that a recall or a failing durable tier is met before a data connection is made.
func (r *Ref) Prepare(ctx context.Context, wanted ranges.Set) error {
	if err := r.Readable(ctx, wanted); err != nil {
		return err
	}
	f := r.fleet
	f.Loop.Lock()
	f.Cache.Admit(r.version, evict.Access{})
	r.version.Reads++
	f.Fetches.Prefetch(r.version, wanted, false)
	// Wait only for a lost chunk, the first wanted chunk, or one that must come
	// from the durable tier. Waiting for an origin or a rebuild would delay bytes
	// that can be sent now.
	first := cmp.Or(r.firstOffline(wanted, f.Index.IsLost), r.firstOffline(wanted, func(c *locations.Chunk) bool {
		inTier := f.Index.InTier(c) || f.Index.FlawedObject(c, true) != nil
		return c.Offset <= wanted[0].Start || (inTier && !c.CanRebuild())
	}))
	f.Loop.Unlock()
	if first == nil {
		return nil
	}
	_, err := r.Locate(ctx, core.FrontEnd(), first.ID, nil)
	return err
}

// firstOffline returns the first chunk that passes a test and has no replica online, not even a damaged one.
func (r *Ref) firstOffline(wanted ranges.Set, test func(*locations.Chunk) bool) *locations.Chunk {
	for _, part := range wanted {
		for _, c := range r.version.Within(part) {
			if c.Live() == 0 && len(r.fleet.Index.LiveDamaged(c)) == 0 && test(c) {
				return c
			}
		}
	}
	return nil
}

// Reachable fails unless copies with no known flaw can give the wanted bytes now.
func (r *Ref) Reachable(ctx context.Context, wanted ranges.Set) error {
	return r.reachable(ctx, wanted, r.fleet.Index.Recoverable)
}

// Readable is Reachable for a client, for whom flawed copies are tried too.
func (r *Ref) Readable(ctx context.Context, wanted ranges.Set) error {
	x := r.fleet.Index
	return r.reachable(ctx, wanted, func(c *locations.Chunk) bool {
		return x.Recoverable(c) || x.Imported(c) != nil || x.FlawedObject(c, true) != nil
	})
}

func (r *Ref) reachable(ctx context.Context, wanted ranges.Set, obtainable func(*locations.Chunk) bool) error {
	if r.Terms().Loss.Replicas == core.Damaged {
		return fault.New(fault.Unavailable, "the file was altered on its benefactors, and no good copy is within reach; `gleaner status` says more")
	}
	f := r.fleet
	if loop.Get(f.Loop, func() bool { return r.firstOffline(wanted, func(*locations.Chunk) bool { return true }) == nil }) {
		return nil
	} else if err := f.Members.AwaitReady(ctx); err != nil {
		return err
	}
	f.Loop.Lock()
	defer f.Loop.Unlock()
	if c := r.firstOffline(wanted, func(c *locations.Chunk) bool { return !obtainable(c) }); c != nil {
		return f.Index.WhyUnreachable(c)
	} else if len(f.Members.Online) == 0 {
		return fault.New(fault.Unavailable, "no benefactor is online to serve the file; try again later")
	}
	return nil
}

// Locate is core.Broker's Locate for this version.
func (r *Ref) Locate(ctx context.Context, asker core.NodeID, id core.ChunkID, failures []core.Failure) ([]core.Holder, error) {
	f := r.fleet
	f.Loop.Lock()
	c := f.Index.Chunks[id]
	permitted := c != nil && slices.Contains(c.Versions, r.version)
	f.Loop.Unlock()
	if !permitted {
		return nil, fault.New(fault.Permission, "the chunk is not part of this file")
	}
	f.Repairs.FollowUp(ctx, c, failures)
	for ready := false; ; ready = true {
		holders, w := f.locate(c, asker, failures, ready)
		var err error
		switch {
		case len(holders) > 0:
			return holders, nil
		case w == nil:
			err = f.Members.AwaitReady(ctx)
		default:
			began := time.Now()
			err = w.Await(ctx)
			if err != nil && loop.Get(f.Loop, func() bool { return f.Repairs.Waits()[c] == w && f.Fetches.Progressed(c, began) }) {
				err = context.Cause(ctx) // it is only waiting its turn in a fetch that is making progress
			}
		}
		if err != nil {
			return nil, err
		}
	}
}

// locate returns the holders worth trying, if there are any. Otherwise, if
// restore is set, it asks for a replica and returns the wait for it.
func (f *Clients) locate(c *locations.Chunk, asker core.NodeID, failures []core.Failure, restore bool) ([]core.Holder, *repair.Wait) {
	f.Loop.Lock()
	defer f.Loop.Unlock()
	// A node that had a bad or missing replica has been checked: if it holds one now, that is good.
	var unreachable, complainedOf []*members.Node
	for _, failure := range failures {
		n := f.Members.Nodes[failure.Node]
		complainedOf = append(complainedOf, n)
		if n != nil && !fault.Is(failure.Err, fault.Unauthenticated) && !repair.IsBad(failure.Err) {
			unreachable = append(unreachable, n)
		}
	}
	holders := slices.DeleteFunc(c.LiveHolders(), func(n *members.Node) bool { return slices.Contains(unreachable, n) })
	f.Members.Rank(holders)
	if len(holders) == 0 && !f.Index.Recoverable(c) && f.Index.FlawedObject(c, false) == nil {
		holders = slices.DeleteFunc(f.Index.LiveDamaged(c), func(n *members.Node) bool { return slices.Contains(complainedOf, n) })
	}
	if len(holders) > 0 {
		f.Fetches.MarkRead(c)
	} else if restore {
		return nil, f.Repairs.Want(c, 1, unreachable, asker)
	}
	return members.Holders(holders, ticket.Read, c.Chunk), nil
}
