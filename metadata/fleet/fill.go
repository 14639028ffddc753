package fleet

import (
	"context"
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/strategy/evict"
	"github.com/gleaner-grid/gleaner/internal/strategy/placement"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

const (
	// maxPulls bounds the fetches from all origins together, and pullChunks those of one.
	maxPulls, pullChunks = 64, 1 << 14
	// For a reader a file comes in about this many rounds, so that it comes nearly in order.
	readerRounds = 8
	// latencyShare is how many times its latency a request should last.
	latencyShare = 8
)

// Origins fetches imported files.
type Origins interface {
	// Pull gets the chunks of a pull, and offers each through its Place and Stored.
	Pull(ctx context.Context, p *Pull) error
	// Confirm returns nil if the origin is proved to give a chunk of this version
	// now. justFetched tells that it did a moment ago.
	Confirm(ctx context.Context, id core.VersionID, c core.Chunk, justFetched bool) error
}

// source is a version's origin.
type source struct {
	core.Origin
	imports core.Imports
	// fill is set while chunks are being fetched, or wait for their reader.
	fill *fill
	// fetched is when it last gave a chunk.
	fetched time.Time
}

// fill is all the fetching of one version. Its readers share it.
type fill struct {
	version *version
	// wanted holds offsets whose chunks no pull has yet; urgent, those of them that a client waits for.
	wanted ranges.Set
	urgent []*chunk
	// width bounds the pulls, and share is the bytes in each.
	width int
	share core.Bytes
	// bulk is set while nobody reads in order.
	bulk  bool
	pulls map[*Pull]struct{}
	// unread holds the passing chunks that have come ahead of their reader.
	unread      map[*chunk]struct{}
	unreadBytes core.Bytes

	// These time it, unless it has had to wait for its reader.
	began, progressed time.Time
	moved             core.Bytes
	held              bool
	// err is why it was given up.
	err error
}

// imported returns a version through which the chunk can be fetched, or nil.
func (f *Fleet) imported(c *chunk) *version {
	if i := slices.IndexFunc(c.users, func(v *version) bool { return v.origin != nil }); i >= 0 && !c.parity && f.opts.Origins != nil {
		return c.users[i]
	}
	return nil
}

// missing reports that only its origin can give a chunk, and that nobody has asked it yet.
func (f *Fleet) missing(c *chunk) bool {
	live, _ := c.count()
	return live == 0 && !c.busy && f.durableCopy(c) == nil && (c.failures > 0 || c.group().spare(c) == 0)
}

func (f *Fleet) fillOf(v *version) *fill {
	if v.origin.fill == nil {
		v.origin.fill = &fill{version: v, pulls: map[*Pull]struct{}{}, unread: map[*chunk]struct{}{}}
		f.fills[v.origin.fill] = struct{}{}
	}
	fl := v.origin.fill
	if len(fl.pulls) == 0 {
		fl.width, fl.err = max(1, min(f.opts.Width, len(f.online))), nil
		if !v.origin.Ranged {
			fl.width = 1
		}
	}
	f.poke()
	return fl
}

// prefetch has what is missing of some ranges fetched, and returns nil if that is nothing.
func (f *Fleet) prefetch(v *version, wanted ranges.Set, bulk bool) *fill {
	if v.origin == nil || f.opts.Origins == nil {
		return nil
	}
	var total core.Bytes
	for _, r := range wanted {
		for _, c := range v.within(r) {
			if f.missing(c) {
				total += c.Length
			}
		}
	}
	if total == 0 {
		return v.origin.fill
	}
	fl := f.fillOf(v)
	for _, r := range wanted {
		fl.wanted = fl.wanted.Add(r)
	}
	latency, rate := f.rates.of(v.origin.URL)
	width := core.Bytes(fl.width)
	if fl.bulk, fl.share = bulk, (total+width-1)/width; !bulk && v.origin.Ranged {
		fl.share = min(fl.share, max(fl.share/readerRounds, core.Bytes(latencyShare*latency.Seconds()*float64(rate))/width), f.window()/width)
	}
	return fl
}

// window is how much that is only passing may be fetched ahead of one reader.
func (f *Fleet) window() core.Bytes {
	slack := core.Bytes((1 - f.opts.HighWater) * float64(f.cache.space))
	return max(slack, -f.above(f.opts.HighWater)) / core.Bytes(max(1, len(f.fills)))
}

// requestPull has one chunk fetched: at once for a client, and otherwise in its turn.
func (f *Fleet) requestPull(v *version, c *chunk) {
	fl := f.fillOf(v)
	if f.waits[c] != nil {
		fl.urgent = append(fl.urgent, c)
	} else {
		fl.share = max(fl.share, v.size/core.Bytes(fl.width))
	}
	if fl.wanted = fl.wanted.Add(ranges.Range{Start: c.Offset, End: c.End()}); !v.origin.Ranged {
		// The way to any chunk leads through all before it, so one pass takes all.
		fl.wanted, fl.share = fl.wanted.Add(ranges.Range{Start: c.Offset, End: v.size}), v.size
	}
}

// startPulls gives each fill one more pull in turn, while there is room.
func (f *Fleet) startPulls(ctx context.Context) {
	for more := true; more; {
		more = false
		for fl := range f.fills {
			more = f.tend(ctx, fl) || more
		}
	}
}

// tend reports whether it started a pull.
func (f *Fleet) tend(ctx context.Context, fl *fill) bool {
	v := fl.version
	fl.urgent = slices.DeleteFunc(fl.urgent, func(c *chunk) bool { return c.busy || f.waits[c] == nil })
	if v.pins == 0 && !v.pinned && !v.isSalvagedFromOrigin() && len(fl.urgent) == 0 {
		fl.wanted = nil
		for p := range fl.pulls {
			p.cancel()
		}
	}
	if len(fl.pulls) == 0 && len(fl.wanted) == 0 && len(fl.urgent) == 0 {
		f.rest(fl)
		return false
	}
	limit, from := fl.width, core.Bytes(0)
	if len(fl.urgent) > 0 {
		first := slices.MinFunc(fl.urgent, func(a, b *chunk) int { return int(a.Offset - b.Offset) })
		if from, fl.wanted = first.Offset, fl.wanted.Add(ranges.Range{Start: first.Offset, End: first.End()}); fl.bulk && v.origin.Ranged {
			limit++ // the others will not end soon
		}
	}
	if len(fl.pulls) >= limit || f.pulls >= maxPulls || len(f.online) == 0 {
		return false
	}
	batch := f.takeBatch(fl, from)
	if len(batch) > 0 {
		f.startPull(ctx, fl, batch)
	}
	return len(batch) > 0
}

// rest ends a fill that has nothing to do, once no reader can come for what it fetched.
func (f *Fleet) rest(fl *fill) {
	v := fl.version
	if enough := core.Bytes(fl.width) * v.chunks[0].Length; fl.moved >= enough && !fl.held && fl.err == nil {
		f.rates.learn(v.origin.URL, pacing{collective: core.Rate(float64(fl.moved) / fl.progressed.Sub(fl.began).Seconds())})
	}
	if fl.began, fl.moved, fl.held = (time.Time{}), 0, false; v.pins > 0 && len(fl.unread) > 0 {
		return
	}
	for c := range fl.unread {
		f.noteRead(fl, c)
	}
	delete(f.fills, fl)
	v.origin.fill = nil
	if v.pins == 0 {
		f.dropSuffix(v)
	}
}

// dropSuffix lets go of what is behind a prefix, now that nobody reads it.
func (f *Fleet) dropSuffix(v *version) {
	if v.origin == nil || v.origin.imports != core.Prefix || !v.evictable() {
		return
	}
	keep := min(f.wanted(v), v.size-v.beyond)
	if v.beyond = v.size - keep; f.cache.ranks != nil {
		f.cache.ranks.Shrink(v, v.weight(keep))
	}
	for _, c := range v.within(ranges.Range{Start: keep, End: v.size}) {
		if c.stay != evicted && !c.kept() {
			f.reduce(c, evicted)
		}
	}
}

func (f *Fleet) noteRead(fl *fill, c *chunk) {
	if _, unread := fl.unread[c]; unread {
		delete(fl.unread, c)
		if c.unread, fl.unreadBytes = false, fl.unreadBytes-c.footprint(); c.stay == passing {
			f.pass(c)
		}
	}
}

// takeBatch takes the first share of the chunks that are wanted, from an offset on.
func (f *Fleet) takeBatch(fl *fill, from core.Bytes) (batch []*chunk) {
	end, bytes := fl.version.size, core.Bytes(0)
search:
	for _, r := range fl.wanted {
		for _, c := range fl.version.within(ranges.Range{Start: max(from, r.Start), End: r.End}) {
			if r.End <= from {
				break
			}
			if len(batch) == pullChunks || bytes >= max(1, fl.share) {
				end = c.Offset
				break search
			}
			if live, _ := c.count(); f.missing(c) || (!c.busy && live > 0 && slices.Contains(fl.urgent, c)) {
				c.busy, batch, bytes = true, append(batch, c), bytes+c.Length
			}
		}
	}
	var rest ranges.Set
	for _, r := range fl.wanted {
		rest = append(rest, ranges.Of(from, end).Missing(r)...)
	}
	fl.wanted = rest
	return batch
}

func (f *Fleet) startPull(ctx context.Context, fl *fill, batch []*chunk) {
	v := fl.version
	p := &Pull{Version: v.id, Origin: v.origin.Origin, Size: v.size, fleet: f, fill: fl, left: map[core.Bytes]*delivery{}}
	for _, c := range batch {
		p.Chunks, p.left[c.Offset] = append(p.Chunks, c.Chunk), &delivery{chunk: c}
	}
	if v.stripe == nil {
		f.turn++
		v.stripe = &stripe{placement.Stripe(f.willing(), f.opts.Width), f.turn, v.chunks[0].Length}
	}
	var puller *node
	for _, place := range f.willing() {
		if n := f.nodes[place.ID]; puller == nil || n.pulls < puller.pulls {
			puller = n
		}
	}
	if puller != nil {
		puller.pulls++
		p.Node, p.Agent = puller.ID, puller.presence.agent
	}
	if fl.began.IsZero() {
		fl.began = time.Now()
	}
	ctx, p.cancel = context.WithCancel(ctx)
	fl.pulls[p] = struct{}{}
	f.pulls++
	f.jobs.Go(func() {
		defer p.cancel()
		err := f.opts.Origins.Pull(ctx, p)
		f.mu.Lock()
		defer f.mu.Unlock()
		if f.pulls--; puller != nil {
			puller.pulls--
		}
		if ctx.Err() != nil {
			p.yielded = true
		}
		f.endPull(p, err)
	})
}

// endPull has what did not come asked for again, with one connection fewer after
// a failure. Readers are told when the last fails, or the file is shown to be wrong.
func (f *Fleet) endPull(p *Pull, err error) {
	fl, kind := p.fill, fault.KindOf(err)
	delete(fl.pulls, p)
	f.poke()
	hopeless := kind == fault.Conflict || kind == fault.Mismatch || kind == fault.NotFound || kind == fault.Full
	if fruitless := !p.yielded && len(p.left) == len(p.Chunks); fruitless && len(fl.pulls) > 0 {
		fl.width = len(fl.pulls)
	} else if fruitless {
		hopeless = true
	}
	if hopeless && fl.err == nil {
		f.opts.Log.Warn().Stringer("version", p.Version).Err(err).Msg("an imported file could not be fetched")
		fl.err = fault.New(fault.Unavailable, "part of the file could not be fetched from its origin (%s); try again later", fault.Message(err))
	}
	stranded := fl.urgent
	for _, d := range p.left {
		if d.target != nil {
			d.target.endReplica(d.chunk, false)
			f.doom(d.target, d.chunk.ID)
		}
		f.noteRead(fl, d.chunk)
		if kind == fault.Conflict && fl.version.isSalvagedFromOrigin() { // it has none of them any more
			d.chunk.spoilt = true
			f.noteFate(d.chunk)
		}
		d.chunk.busy, stranded = false, append(stranded, d.chunk)
		fl.wanted = fl.wanted.Add(ranges.Range{Start: d.chunk.Offset, End: d.chunk.End()})
	}
	if p.left = nil; hopeless {
		fl.wanted, fl.urgent = nil, nil
	}
	for _, c := range stranded {
		if hopeless && !c.busy {
			f.endWait(c, fl.err)
			f.backOff(c)
		} else {
			f.review(c)
		}
	}
}

// Warm fetches as much of an imported version as may be kept, and returns how much is on benefactors.
func (p *Ref) Warm(ctx context.Context) (core.Bytes, error) {
	f, v := p.fleet, p.version
	if err := f.AwaitReady(ctx); err != nil {
		return 0, err
	}
	for _, trial := range []bool{true, false} {
		f.mu.Lock()
		f.admit(v, evict.Access{Forced: true})
		end := v.size - v.beyond
		if trial && len(v.chunks) > 0 && v.origin.imports == core.Prefix && v.origin.Ranged { // how much to keep depends on how fast it comes
			end = min(end, max(v.size/readerRounds, core.Bytes(2*min(f.opts.Width, len(f.online)))*v.chunks[0].Length))
		}
		fl := f.prefetch(v, ranges.Of(0, end), true)
		f.mu.Unlock()
		if err := f.awaitFill(ctx, fl); err != nil {
			return 0, err
		}
	}
	f.mu.Lock()
	kept := min(v.size-v.beyond, f.wanted(v))
	f.mu.Unlock()
	return min(kept, f.Exposure(v.id).Online), nil
}

func (f *Fleet) awaitFill(ctx context.Context, fl *fill) error {
	for fl != nil {
		f.mu.Lock()
		over, err, nobody := fl.began.IsZero() && len(fl.wanted) == 0, fl.err, len(f.online) == 0
		f.mu.Unlock()
		if over || err != nil {
			return err
		} else if nobody {
			return fault.New(fault.Unavailable, "no benefactor is online to hold the file; try again later")
		} else if err := pause(ctx); err != nil {
			return err
		}
	}
	return nil
}

// pause is the time between looks at something that changes by itself.
func pause(ctx context.Context) error {
	pace.Sleep(ctx, 10*time.Millisecond)
	return context.Cause(ctx)
}
