package fleet

import (
	"context"
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/ticket"
)

// holdLimit is how long a pull keeps its connection while its reader takes nothing.
const holdLimit = 30 * time.Second

// Pull is the fetching of some chunks of one version by one process.
type Pull struct {
	Version core.VersionID
	Origin  core.Origin
	Size    core.Bytes
	Chunks  []core.Chunk
	// Agent, if not nil, is the benefactor whose turn it is to fetch.
	Node  core.NodeID
	Agent Agent

	fleet  *Fleet
	fill   *fill
	cancel context.CancelFunc
	// left holds, by offset, the chunks that are not stored yet. It is nil once the pull has ended.
	left map[core.Bytes]*delivery
	// yielded tells that it was stopped through no fault of the origin's.
	yielded bool
}

type delivery struct {
	chunk  *chunk
	target *node
	failed []*node
}

func errPullEnded() error { return fault.New(fault.Interrupted, "the fetch has ended") }

// Remaining returns the chunks that are still to come.
func (p *Pull) Remaining() (rest []core.Chunk) {
	p.fleet.mu.Lock()
	defer p.fleet.mu.Unlock()
	for _, c := range p.Chunks {
		if d := p.left[c.Offset]; d != nil && !p.yielded {
			rest = append(rest, d.chunk.Chunk)
		}
	}
	return rest
}

// Unseen reports whether nothing but the origin's word vouches for the chunk at an offset.
func (p *Pull) Unseen(offset core.Bytes) bool {
	p.fleet.mu.Lock()
	defer p.fleet.mu.Unlock()
	return p.left[offset] != nil && p.left[offset].chunk.Unseen()
}

// Place is core.Broker's Place. It refuses bytes that differ from those seen
// before, and waits while the reader is far behind or there is no room.
func (p *Pull) Place(ctx context.Context, got core.Chunk) (core.ChunkID, []core.Holder, error) {
	f := p.fleet
	f.mu.Lock()
	defer f.mu.Unlock()
	d := p.left[got.Offset]
	if d == nil || got.Length != d.chunk.Length {
		return core.ChunkID{}, nil, errPullEnded()
	}
	c := d.chunk
	if c.Unseen() {
		c.Sum, c.Adler = got.Sum, got.Adler
	} else if got.Sum != c.Sum || got.Adler != c.Adler || got.Seal != c.Seal {
		c.spoilt = true
		f.noteFate(c)
		return c.ID, nil, fault.New(fault.Mismatch, "the origin gives other bytes than before, and shows no change; if it is right, import the file with --refresh")
	}
	for began := time.Now(); p.left != nil && p.isAhead(c); {
		if p.fill.held = true; time.Since(began) > holdLimit || len(p.fill.urgent) > 0 {
			p.yielded = true
			return c.ID, nil, errPullEnded()
		} else if err := f.pauseUnlocked(ctx); err != nil {
			return c.ID, nil, err
		}
	}
	if fl := p.fill; p.left != nil && !c.kept() && !c.unread {
		c.unread, fl.unread[c], fl.unreadBytes = true, struct{}{}, fl.unreadBytes+c.footprint()
	}
	targets, err := p.aim(ctx, d)
	return c.ID, targets, err
}

func (f *Fleet) pauseUnlocked(ctx context.Context) error {
	f.mu.Unlock()
	defer f.mu.Lock()
	return pause(ctx)
}

// isAhead reports that a chunk would only take room that its reader needs first.
func (p *Pull) isAhead(c *chunk) bool {
	f := p.fleet
	if c.kept() || p.fill.unreadBytes+c.footprint() <= f.window() {
		return false
	}
	for awaited := range f.waits {
		if d := p.left[awaited.Offset]; d != nil && d.chunk == awaited && awaited.Offset >= c.Offset {
			return false
		}
	}
	return true
}

func (p *Pull) aim(ctx context.Context, d *delivery) ([]core.Holder, error) {
	f, c := p.fleet, d.chunk
	if d.target != nil { // an earlier attempt broke off
		d.target.endReplica(c, false)
		d.target = nil
	}
	for began := time.Now(); p.left != nil; {
		w := &wait{tried: d.failed}
		if waiters := f.waits[c]; waiters != nil {
			w.asker, w.avoid = waiters.asker, waiters.avoid
		}
		if d.target = f.chooseTarget(c, w); d.target != nil {
			d.target.expectReplica(c)
			return []core.Holder{d.target.holder(ticket.Write, c.Chunk)}, nil
		}
		if !f.starve() || time.Since(began) > f.opts.Patience {
			return nil, errFull()
		} else if err := f.pauseUnlocked(ctx); err != nil {
			return nil, err
		}
	}
	return nil, errPullEnded()
}

// Stored is core.Broker's Stored.
func (p *Pull) Stored(ctx context.Context, id core.ChunkID, on []core.NodeID, failures []core.Failure) ([]core.Holder, error) {
	f := p.fleet
	f.mu.Lock()
	defer f.mu.Unlock()
	c := f.chunks[id]
	if c == nil || p.left[c.Offset] == nil || p.left[c.Offset].target == nil {
		return nil, errPullEnded()
	}
	d, fl := p.left[c.Offset], p.fill
	if n := d.target; slices.Contains(on, n.ID) {
		delete(p.left, c.Offset)
		n.endReplica(c, true)
		c.busy, c.failures, fl.moved, fl.progressed = false, 0, fl.moved+c.Length, time.Now()
		f.counts.OriginBytes += c.Length
		from := fl.version.origin
		from.fetched, c.fetchedToPass = time.Now(), !c.kept() || from.imports == core.Prefix
		f.welcome(c)
		f.addReplica(c, n)
		f.poke()
		return nil, nil
	}
	cause := errPullEnded()
	for _, failure := range failures {
		f.complain(c, failure)
		cause = failure.Err
	}
	if !fault.Is(cause, fault.Full) {
		d.failed = append(d.failed, d.target)
	}
	if f.doom(d.target, id); len(d.failed) >= waitAttempts {
		return nil, fault.Wrap(fault.Unavailable, cause, "no benefactor took the chunk")
	}
	return p.aim(ctx, d)
}
