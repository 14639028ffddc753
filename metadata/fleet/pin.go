package fleet

import (
	"cmp"
	"context"
	"slices"
	"sort"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/security/ticket"
	"github.com/gleaner-grid/gleaner/internal/strategy/evict"
)

// Ref keeps a version's chunks for a reader, whatever happens to its name.
type Ref struct {
	fleet   *Fleet
	version *version
}

// Retain returns nil if the version is not in the namespace.
func (f *Fleet) Retain(id core.VersionID) *Ref {
	f.mu.Lock()
	defer f.mu.Unlock()
	v := f.versions[id]
	if v == nil || v.role == gone || v.role == draft {
		return nil
	}
	v.pins++
	if v.role == Spare {
		f.reviewVersion(v)
	}
	return &Ref{f, v}
}

// Release must be called once.
func (p *Ref) Release() {
	p.fleet.mu.Lock()
	defer p.fleet.mu.Unlock()
	v := p.version
	if v.pins--; v.pins == 0 && v.role != File {
		p.fleet.reviewVersion(v)
	}
	if v.pins == 0 && v.origin != nil && v.origin.fill != nil {
		p.fleet.poke()
	} else if v.pins == 0 && v.role == File {
		p.fleet.dropSuffix(v)
	}
}

// Terms returns the version's, as they are now.
func (p *Ref) Terms() Terms {
	p.fleet.mu.Lock()
	defer p.fleet.mu.Unlock()
	return p.version.terms()
}

// Size returns the version's size.
func (p *Ref) Size() core.Bytes { return p.version.size }

// Content returns the version with all its chunks.
func (p *Ref) Content() core.Version {
	p.fleet.mu.Lock()
	defer p.fleet.mu.Unlock()
	return p.version.content(p.version.chunks)
}

func (v *version) content(chunks []*chunk) core.Version {
	content := core.Version{ID: v.id, Size: v.size, Chunks: make([]core.Chunk, len(chunks))}
	for i, c := range chunks {
		content.Chunks[i] = c.Chunk
	}
	return content
}

// within returns the chunks that overlap r.
func (v *version) within(r ranges.Range) []*chunk {
	first := sort.Search(len(v.chunks), func(i int) bool { return v.chunks[i].End() > r.Start })
	past := sort.Search(len(v.chunks), func(i int) bool { return v.chunks[i].Offset >= r.End })
	return v.chunks[first:max(first, past)]
}

// Pieces returns the first few pieces of r, at least one if r is within the
// version and not empty, with tickets for their holders.
func (p *Ref) Pieces(r ranges.Range, most int) []core.Piece {
	r.End = min(r.End, r.Start+core.Bytes(most)*core.MaxChunkSize)
	chunks := p.version.within(r)
	if len(chunks) > most {
		r.End, chunks = chunks[most].Offset, chunks[:most]
	}
	f := p.fleet
	f.mu.Lock()
	defer f.mu.Unlock()
	pieces := p.version.content(chunks).Pieces(r.Start, r.End)
	// Holders are ranked as if each piece before were being read already,
	// which spreads a sequential read over the stripe.
	var chosen []*node
	for i, piece := range pieces {
		// A reader must ask for what is only passing, which shows how far it has got.
		if c := f.chunks[piece.Chunk.ID]; c != nil && (c.stay < passing || !c.evictable()) {
			holders := c.liveHolders()
			f.rank(holders)
			pieces[i].Holders = tickets(holders, ticket.Read, c)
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

// Prepare is Readable for a read that makes the file more popular. It
// also waits for the first chunk that is lost, so that a recall from tape, or a
// durable tier that fails, is met before any data connection is.
func (p *Ref) Prepare(ctx context.Context, wanted ranges.Set) error {
	if err := p.Readable(ctx, wanted); err != nil {
		return err
	}
	f := p.fleet
	f.mu.Lock()
	f.admit(p.version, evict.Access{})
	p.version.reads++
	f.prefetch(p.version, wanted, false)
	// What an origin or a code gives is not waited for behind bytes that can be sent now.
	lost := cmp.Or(p.firstLost(wanted, f.isLost), p.firstLost(wanted, func(c *chunk) bool {
		inTier := f.durableCopy(c) != nil || f.flawedObject(c, true) != nil
		return c.Offset <= wanted[0].Start || (inTier && c.group().spare(c) == 0)
	}))
	f.mu.Unlock()
	if lost == nil {
		return nil
	}
	_, err := p.Locate(ctx, core.FrontEnd(), lost.ID, nil)
	return err
}

// Want has what is missing of a range fetched from its origin, ahead of its reader.
func (p *Ref) Want(r ranges.Range) {
	p.fleet.mu.Lock()
	defer p.fleet.mu.Unlock()
	p.fleet.prefetch(p.version, ranges.Of(r.Start, r.End), false)
}

// firstLost returns the first chunk of that sort with no replica online.
func (p *Ref) firstLost(wanted ranges.Set, ofSort func(*chunk) bool) *chunk {
	for _, r := range wanted {
		for _, c := range p.version.within(r) {
			if live, _ := c.count(); live == 0 && len(p.fleet.liveDamaged(c)) == 0 && ofSort(c) {
				return c
			}
		}
	}
	return nil
}

// Reachable fails unless copies with no known flaw can give the wanted bytes now.
func (p *Ref) Reachable(ctx context.Context, wanted ranges.Set) error {
	return p.reachable(ctx, wanted, p.fleet.recoverable)
}

// Readable is Reachable for a client, for whom flawed copies are tried too.
func (p *Ref) Readable(ctx context.Context, wanted ranges.Set) error {
	f := p.fleet
	return p.reachable(ctx, wanted, func(c *chunk) bool {
		return f.recoverable(c) || f.imported(c) != nil || f.flawedObject(c, true) != nil
	})
}

func (p *Ref) reachable(ctx context.Context, wanted ranges.Set, obtainable func(*chunk) bool) error {
	if p.Terms().Loss.Replicas == core.Damaged {
		return fault.New(fault.Unavailable, "the file was altered on its benefactors, and no good copy is within reach; `gleaner status` says more")
	}
	f := p.fleet
	f.mu.Lock()
	lost := p.firstLost(wanted, func(*chunk) bool { return true })
	f.mu.Unlock()
	if lost == nil {
		return nil
	}
	if err := f.AwaitReady(ctx); err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if c := p.firstLost(wanted, func(c *chunk) bool { return !obtainable(c) }); c != nil {
		return f.whyUnreachable(c)
	}
	if len(f.online) == 0 {
		return fault.New(fault.Unavailable, "no benefactor is online to serve the file; try again later")
	}
	return nil
}

// Locate is core.Broker's Locate for the pinned version.
func (p *Ref) Locate(ctx context.Context, asker core.NodeID, id core.ChunkID, failures []core.Failure) ([]core.Holder, error) {
	f := p.fleet
	f.mu.Lock()
	c := f.chunks[id]
	permitted := c != nil && slices.Contains(c.users, p.version)
	f.mu.Unlock()
	if !permitted {
		return nil, fault.New(fault.Permission, "the chunk is not part of this file")
	}
	f.followUp(ctx, c, failures)
	for settled := false; ; settled = true {
		holders, w := f.locate(c, asker, failures, settled)
		var err error
		switch {
		case len(holders) > 0:
			return holders, nil
		case w == nil:
			err = f.AwaitReady(ctx)
		default:
			began := time.Now()
			if err = w.await(ctx); err != nil && f.stillComing(c, w, began) {
				err = context.Cause(ctx)
			}
		}
		if err != nil {
			return nil, err
		}
	}
}

// stillComing reports that a chunk is only waiting its turn in a fetch that gets on.
func (f *Fleet) stillComing(c *chunk, w *wait, since time.Time) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	v := f.imported(c)
	return f.waits[c] == w && v != nil && v.origin.fill != nil && v.origin.fill.progressed.After(since)
}

func (f *Fleet) followUp(ctx context.Context, c *chunk, failures []core.Failure) {
	for _, failure := range failures {
		f.mu.Lock()
		check := f.complain(c, failure)
		f.mu.Unlock()
		if check != nil {
			check(ctx)
		}
	}
}

// locate returns the holders worth trying, or else with restore set a wait for one.
func (f *Fleet) locate(c *chunk, asker core.NodeID, failures []core.Failure, restore bool) ([]core.Holder, *wait) {
	f.mu.Lock()
	defer f.mu.Unlock()
	// A node that had a bad or missing replica has been checked: if it holds
	// one now, that is good.
	var unreachable, complainedOf []*node
	for _, failure := range failures {
		n, kind := f.nodes[failure.Node], fault.KindOf(failure.Err)
		complainedOf = append(complainedOf, n)
		if n != nil && kind != fault.Unauthenticated && kind != fault.Corrupt && kind != fault.NotFound {
			unreachable = append(unreachable, n)
		}
	}
	holders := slices.DeleteFunc(c.liveHolders(), func(n *node) bool { return slices.Contains(unreachable, n) })
	f.rank(holders)
	if len(holders) == 0 && !f.recoverable(c) && f.flawedObject(c, false) == nil {
		holders = slices.DeleteFunc(f.liveDamaged(c), func(n *node) bool { return slices.Contains(complainedOf, n) })
	}
	if v := f.imported(c); len(holders) > 0 && c.unread && v != nil && v.origin.fill != nil {
		f.noteRead(v.origin.fill, c)
	}
	if len(holders) > 0 || !restore {
		return tickets(holders, ticket.Read, c), nil
	}
	return nil, f.want(c, 1, unreachable, asker)
}
