package fetch

import (
	"context"
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/ticket"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/cache"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/locations"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/loop"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/members"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/repair"
)

// holdLimit is how long a pull keeps its connection while its reader takes nothing.
const holdLimit = 30 * time.Second

// Pull is the fetching of some chunks of one version by one process. Its methods take the lock themselves.
type Pull struct {
	Version core.VersionID
	Origin  core.Origin
	Size    core.Bytes
	Chunks  []core.Chunk
	// Agent, if not nil, is the benefactor whose turn it is to fetch.
	Node  core.NodeID
	Agent members.Agent

	fetcher *Fetcher
	fill    *fill
	cancel  context.CancelFunc
	// left holds, by offset, the chunks that are not stored yet. It is nil once the pull has ended.
	left map[core.Bytes]*delivery
	// stopped tells that it ended early through no fault of the origin's.
	stopped bool
}

// delivery is a chunk on its way to a benefactor.
type delivery struct {
	chunk  *locations.Chunk
	target *members.Node
	failed []*members.Node
}

func errPullEnded() error { return fault.New(fault.Interrupted, "the fetch has ended") }

func (f *Fetcher) startPull(ctx context.Context, fl *fill, batch []*locations.Chunk) {
	v, candidates := fl.version, f.members.Preferred()
	p := &Pull{Version: v.ID, Origin: v.Origin.Origin, Size: v.Size, fetcher: f, fill: fl, left: map[core.Bytes]*delivery{}}
	for _, c := range batch {
		p.Chunks, p.left[c.Offset] = append(p.Chunks, c.Chunk), &delivery{chunk: c}
	}
	if v.Stripe == nil {
		v.Stripe = f.members.NewStripe(candidates, f.width, v.Chunks[0].Length)
	}
	load := map[*members.Node]int{}
	for _, n := range f.pullers {
		load[n]++
	}
	var puller *members.Node
	if len(candidates) > 0 {
		puller = slices.MinFunc(candidates, func(a, b *members.Node) int { return load[a] - load[b] })
		p.Node, p.Agent = puller.ID, puller.Agent
	}
	if fl.began.IsZero() {
		fl.began = time.Now()
	}
	ctx, p.cancel = context.WithCancel(ctx)
	fl.pulls[p], f.pullers[p] = struct{}{}, puller
	f.loop.Jobs.Go(func() {
		defer p.cancel()
		err := f.origins.Pull(ctx, p)
		f.loop.Do(func() {
			p.stopped = p.stopped || ctx.Err() != nil
			f.endPull(p, err)
		})
	})
}

// endPull asks again for the chunks that a pull did not bring. If it brought
// none, the fill goes on with one connection fewer. Readers get an error when
// the last connection fails, or the file is shown to be wrong.
func (f *Fetcher) endPull(p *Pull, err error) {
	fl, kind := p.fill, fault.KindOf(err)
	delete(fl.pulls, p)
	delete(f.pullers, p)
	f.loop.Wake()
	giveUp := kind == fault.Conflict || kind == fault.Mismatch || kind == fault.NotFound || kind == fault.Full
	if gotNothing := !p.stopped && len(p.left) == len(p.Chunks); gotNothing && len(fl.pulls) > 0 {
		fl.width = len(fl.pulls)
	} else if gotNothing {
		giveUp = true
	}
	if giveUp && fl.err == nil {
		f.loop.Log.Warn().Stringer("version", p.Version).Err(err).Msg("an imported file could not be fetched")
		fl.err = fault.New(fault.Unavailable, "part of the file could not be fetched from its origin (%s); try again later", fault.Message(err))
	}
	unfetched := fl.urgent
	for _, d := range p.left {
		if d.target != nil {
			d.target.EndReplica(d.chunk.Footprint(), false)
			f.deletions.Add(d.target, d.chunk.ID)
		}
		f.markRead(fl, d.chunk)
		if kind == fault.Conflict && fl.version.Salvaging() { // the origin has none of them any more
			f.index.SetUnsalvageable(d.chunk, true)
		}
		d.chunk.Busy, unfetched = false, append(unfetched, d.chunk)
		fl.wanted = fl.wanted.Add(d.chunk.Range())
	}
	p.left = nil
	if giveUp {
		fl.wanted, fl.urgent = nil, nil
	}
	for _, c := range unfetched {
		if giveUp && !c.Busy {
			f.repairs.Fail(c, fl.err)
		} else {
			f.index.Review(c)
		}
	}
}

// Remaining returns the chunks that are still to come.
func (p *Pull) Remaining() (rest []core.Chunk) {
	p.fetcher.loop.Lock()
	defer p.fetcher.loop.Unlock()
	for _, c := range p.Chunks {
		if d := p.left[c.Offset]; d != nil && !p.stopped {
			rest = append(rest, d.chunk.Chunk)
		}
	}
	return rest
}

// Unseen reports that the checksums of the chunk at an offset are not known yet.
func (p *Pull) Unseen(offset core.Bytes) bool {
	return loop.Get(p.fetcher.loop, func() bool { return p.left[offset] != nil && p.left[offset].chunk.Unseen() })
}

// Place is core.Broker's Place. It refuses bytes that differ from those seen
// before, and waits while the reader is far behind or there is no room.
func (p *Pull) Place(ctx context.Context, got core.Chunk) (core.ChunkID, []core.Holder, error) {
	f, fl := p.fetcher, p.fill
	f.loop.Lock()
	defer f.loop.Unlock()
	d := p.left[got.Offset]
	if d == nil || got.Length != d.chunk.Length {
		return core.ChunkID{}, nil, errPullEnded()
	}
	c := d.chunk
	if c.Unseen() {
		c.Sum, c.Adler = got.Sum, got.Adler
	} else if got.Sum != c.Sum || got.Adler != c.Adler || got.Seal != c.Seal {
		f.index.SetUnsalvageable(c, true)
		return c.ID, nil, fault.New(fault.Mismatch, "the origin gives other bytes than before, and shows no change; if it is right, import the file with --refresh")
	}
	for began := time.Now(); p.left != nil && p.isAhead(c); {
		fl.waitedForReader = true
		if time.Since(began) > holdLimit || len(fl.urgent) > 0 {
			p.stopped = true
			return c.ID, nil, errPullEnded()
		} else if err := f.loop.Pause(ctx); err != nil {
			return c.ID, nil, err
		}
	}
	if p.left != nil && !cache.Admitted(c) && !c.Unread {
		c.Unread, fl.unread[c], fl.unreadBytes = true, true, fl.unreadBytes+c.Footprint()
	}
	targets, err := p.chooseTarget(ctx, d)
	return c.ID, targets, err
}

// isAhead reports that a chunk would only take room that its reader needs first.
func (p *Pull) isAhead(c *locations.Chunk) bool {
	if cache.Admitted(c) || p.fill.unreadBytes+c.Footprint() <= p.fetcher.window() {
		return false
	}
	for awaited := range p.fetcher.repairs.Waits() {
		if d := p.left[awaited.Offset]; d != nil && d.chunk == awaited && awaited.Offset >= c.Offset {
			return false
		}
	}
	return true
}

func (p *Pull) chooseTarget(ctx context.Context, d *delivery) ([]core.Holder, error) {
	f, c := p.fetcher, d.chunk
	if d.target != nil { // an earlier attempt broke off
		d.target.EndReplica(c.Footprint(), false)
		d.target = nil
	}
	for began := time.Now(); p.left != nil; {
		d.target = f.repairs.FetchTarget(c, d.failed)
		if d.target != nil {
			d.target.BeginReplica(c.Footprint())
			return []core.Holder{d.target.Holder(ticket.Write, c.Chunk)}, nil
		} else if !f.cache.RequestRoom() || time.Since(began) > f.repairs.Patience {
			return nil, members.ErrFull()
		} else if err := f.loop.Pause(ctx); err != nil {
			return nil, err
		}
	}
	return nil, errPullEnded()
}

// Stored is core.Broker's Stored.
func (p *Pull) Stored(ctx context.Context, id core.ChunkID, on []core.NodeID, failures []core.Failure) ([]core.Holder, error) {
	f := p.fetcher
	f.loop.Lock()
	defer f.loop.Unlock()
	c := f.index.Chunks[id]
	if c == nil || p.left[c.Offset] == nil || p.left[c.Offset].target == nil {
		return nil, errPullEnded()
	}
	d, fl := p.left[c.Offset], p.fill
	if n, from := d.target, fl.version.Origin; slices.Contains(on, n.ID) {
		delete(p.left, c.Offset)
		n.EndReplica(c.Footprint(), true)
		c.Busy, c.Failures, c.FetchedForReader = false, 0, !cache.Admitted(c) || from.Imports == core.Prefix
		fl.moved, fl.progressed, from.Fetched = fl.moved+c.Length, time.Now(), time.Now()
		f.FetchedBytes += c.Length
		f.cache.Arrived(c)
		f.index.AddReplica(c, n)
		f.loop.Wake()
		return nil, nil
	}
	cause := errPullEnded()
	for _, failure := range failures {
		f.repairs.NoteFailure(failure)
		cause = failure.Err
	}
	if !fault.Is(cause, fault.Full) {
		d.failed = append(d.failed, d.target)
	}
	f.deletions.Add(d.target, id) // it may have arrived all the same
	if len(d.failed) >= repair.Attempts {
		return nil, fault.Wrap(fault.Unavailable, cause, "no benefactor took the chunk")
	}
	return p.chooseTarget(ctx, d)
}
