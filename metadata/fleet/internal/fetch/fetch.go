// Package fetch brings the chunks of imported versions from their origins to
// benefactors: those that a reader waits for first, and others ahead of their reader.
package fetch

import (
	"context"
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/strategy/evict"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/cache"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/deletion"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/locations"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/loop"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/members"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/repair"
)

const (
	// maxPulls bounds the pulls from all origins together, and pullChunks the chunks in one.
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
	repair.OriginProver
}

// Fetcher runs the fills. Its invariants:
//   - A version has at most one fill. A chunk is in at most one pull, and is Busy during it.
//   - A chunk is Unread exactly while its fill lists it, and UnreadBytes is the space of those chunks.
//   - A chunk whose checksums are known is stored only if it matches them.
type Fetcher struct {
	// FetchedBytes counts the bytes fetched since the start.
	FetchedBytes core.Bytes

	loop      *loop.Loop
	members   *members.Set
	index     *locations.Index
	deletions *deletion.Queue
	cache     *cache.Cache
	repairs   *repair.Scheduler
	origins   Origins
	width     int
	fills     map[*locations.Version]*fill
	// pullers has the node of each pull under way, or nil if the front end makes it.
	pullers map[*Pull]*members.Node
}

// New returns an idle fetcher. width is how many benefactors fetch one file.
func New(l *loop.Loop, m *members.Set, x *locations.Index, deletions *deletion.Queue, k *cache.Cache, r *repair.Scheduler, origins Origins, width int) *Fetcher {
	return &Fetcher{
		loop: l, members: m, index: x, deletions: deletions, cache: k, repairs: r, origins: origins, width: width,
		fills: map[*locations.Version]*fill{}, pullers: map[*Pull]*members.Node{},
	}
}

// fill is all the fetching of one version. Its readers share it.
type fill struct {
	version *locations.Version
	// wanted holds the offsets whose chunks no pull has yet, and urgent the chunks that a client waits for.
	wanted ranges.Set
	urgent []*locations.Chunk
	// width bounds the pulls, and share is the bytes in each.
	width int
	share core.Bytes
	// bulk is set while nobody reads in order.
	bulk  bool
	pulls map[*Pull]struct{}
	// unread holds the transient chunks that have come ahead of their reader.
	unread      map[*locations.Chunk]bool
	unreadBytes core.Bytes
	// These time the origin, unless the fill has had to wait for its reader.
	began, progressed time.Time
	moved             core.Bytes
	waitedForReader   bool
	// err is why the fill was given up.
	err error
}

func (f *Fetcher) awaited(c *locations.Chunk) bool { return f.repairs.Waits()[c] != nil }

// missing reports that only its origin can give a chunk, and that nobody has asked it yet.
func (f *Fetcher) missing(c *locations.Chunk) bool {
	return c.Live() == 0 && !c.Busy && !f.index.InTier(c) && (c.Failures > 0 || !c.CanRebuild())
}

func (f *Fetcher) fillOf(v *locations.Version) *fill {
	if f.fills[v] == nil {
		f.fills[v] = &fill{version: v, pulls: map[*Pull]struct{}{}, unread: map[*locations.Chunk]bool{}}
	}
	fl := f.fills[v]
	if len(fl.pulls) == 0 {
		fl.width, fl.err = max(1, min(f.width, len(f.members.Online))), nil
		if !v.Origin.Ranged {
			fl.width = 1
		}
	}
	f.loop.Wake()
	return fl
}

// Filling reports whether the version has chunks that are being fetched, or that wait for their reader.
func (f *Fetcher) Filling(v *locations.Version) bool { return f.fills[v] != nil }

// Progressed reports whether the fill that could bring c has stored any chunk since then.
func (f *Fetcher) Progressed(c *locations.Chunk, since time.Time) bool {
	fl := f.fills[f.index.Imported(c)]
	return fl != nil && fl.progressed.After(since)
}

// UnreadBytes is the space of the chunks that wait for their readers.
func (f *Fetcher) UnreadBytes() (total core.Bytes) {
	for _, fl := range f.fills {
		total += fl.unreadBytes
	}
	return total
}

// Prefetch has what is missing of some ranges fetched. bulk tells that nobody reads them in order.
func (f *Fetcher) Prefetch(v *locations.Version, wanted ranges.Set, bulk bool) {
	if v.Origin == nil || f.origins == nil {
		return
	}
	var total core.Bytes
	for _, r := range wanted {
		for _, c := range v.Within(r) {
			if f.missing(c) {
				total += c.Length
			}
		}
	}
	if total == 0 {
		return
	}
	fl := f.fillOf(v)
	for _, r := range wanted {
		fl.wanted = fl.wanted.Add(r)
	}
	width := core.Bytes(fl.width)
	fl.bulk, fl.share = bulk, (total+width-1)/width
	if !bulk && v.Origin.Ranged {
		latency, rate := f.cache.Rates.Of(v.Origin.URL)
		fl.share = min(fl.share, max(fl.share/readerRounds, core.Bytes(latencyShare*latency.Seconds()*float64(rate))/width), f.window()/width)
	}
}

// window is the space that transient chunks may take ahead of one reader.
func (f *Fetcher) window() core.Bytes {
	slack := core.Bytes((1 - f.cache.HighWater) * float64(f.members.Space))
	return max(slack, -f.members.UsedAbove(f.cache.HighWater)) / core.Bytes(max(1, len(f.fills)))
}

// Request has one chunk fetched: at once for a client, and otherwise in its turn.
func (f *Fetcher) Request(v *locations.Version, c *locations.Chunk) {
	fl := f.fillOf(v)
	if f.awaited(c) {
		fl.urgent = append(fl.urgent, c)
	} else {
		fl.share = max(fl.share, v.Size/core.Bytes(fl.width))
	}
	fl.wanted = fl.wanted.Add(c.Range())
	if !v.Origin.Ranged { // it sends the file only from the start, so one pass takes all
		fl.wanted, fl.share = fl.wanted.Add(ranges.Range{Start: c.Offset, End: v.Size}), v.Size
	}
}

// Dispatch gives each fill one more pull in turn, while there is room.
func (f *Fetcher) Dispatch(ctx context.Context) {
	for more := true; more; {
		more = false
		for _, fl := range f.fills {
			more = f.advance(ctx, fl) || more
		}
	}
}

// advance ends a fill that nobody needs, or else may start one pull. It reports
// whether it started one.
func (f *Fetcher) advance(ctx context.Context, fl *fill) bool {
	v := fl.version
	fl.urgent = slices.DeleteFunc(fl.urgent, func(c *locations.Chunk) bool { return c.Busy || !f.awaited(c) })
	if !v.InUse() && !v.Pinned && !v.Salvaging() && len(fl.urgent) == 0 {
		fl.wanted = nil
		for p := range fl.pulls {
			p.cancel()
		}
	}
	if len(fl.pulls) == 0 && len(fl.wanted) == 0 && len(fl.urgent) == 0 {
		f.finish(fl)
		return false
	}
	limit, from := fl.width, core.Bytes(0)
	if len(fl.urgent) > 0 {
		first := slices.MinFunc(fl.urgent, func(a, b *locations.Chunk) int { return int(a.Offset - b.Offset) })
		from, fl.wanted = first.Offset, fl.wanted.Add(first.Range())
		if fl.bulk && v.Origin.Ranged {
			limit++ // the others will not end soon
		}
	}
	if len(fl.pulls) >= limit || len(f.pullers) >= maxPulls || len(f.members.Online) == 0 {
		return false
	}
	batch := f.takeBatch(fl, from)
	if len(batch) > 0 {
		f.startPull(ctx, fl, batch)
	}
	return len(batch) > 0
}

// finish ends a fill that has nothing to do, once no reader can come for what it fetched.
func (f *Fetcher) finish(fl *fill) {
	v := fl.version
	if enough := core.Bytes(fl.width) * v.Chunks[0].Length; fl.moved >= enough && !fl.waitedForReader && fl.err == nil {
		f.cache.Rates.ObserveOrigin(v.Origin.URL, 0, core.Rate(float64(fl.moved)/fl.progressed.Sub(fl.began).Seconds()))
	}
	fl.began, fl.moved, fl.waitedForReader = time.Time{}, 0, false
	if v.InUse() && len(fl.unread) > 0 {
		return
	}
	for c := range fl.unread {
		f.markRead(fl, c)
	}
	delete(f.fills, v)
	if !v.InUse() {
		f.cache.DropSuffix(v)
	}
}

// MarkRead notes that a reader has come to a chunk, which may now be evicted.
func (f *Fetcher) MarkRead(c *locations.Chunk) { f.markRead(f.fills[f.index.Imported(c)], c) }

func (f *Fetcher) markRead(fl *fill, c *locations.Chunk) {
	if fl == nil || !fl.unread[c] {
		return
	}
	delete(fl.unread, c)
	c.Unread, fl.unreadBytes = false, fl.unreadBytes-c.Footprint()
	if c.Residency == locations.Transient {
		f.cache.MakeTransient(c)
	}
}

// takeBatch takes the first share of the chunks that are wanted, from an offset on.
func (f *Fetcher) takeBatch(fl *fill, from core.Bytes) (batch []*locations.Chunk) {
	end, bytes := fl.version.Size, core.Bytes(0)
search:
	for _, r := range fl.wanted {
		for _, c := range fl.version.Within(ranges.Range{Start: max(from, r.Start), End: r.End}) {
			if r.End <= from {
				break
			}
			if len(batch) == pullChunks || bytes >= max(1, fl.share) {
				end = c.Offset
				break search
			} else if f.missing(c) || (!c.Busy && c.Live() > 0 && slices.Contains(fl.urgent, c)) {
				c.Busy, batch, bytes = true, append(batch, c), bytes+c.Length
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

// Warm fetches as much of an imported version as may be kept. It releases the lock while it waits.
func (f *Fetcher) Warm(ctx context.Context, v *locations.Version) error {
	for _, trial := range []bool{true, false} {
		f.cache.Admit(v, evict.Access{Forced: true})
		end := v.Size - v.Unadmitted
		// How long a prefix must be depends on the origin's speed, which the trial measures.
		if trial && len(v.Chunks) > 0 && v.Origin.Imports == core.Prefix && v.Origin.Ranged {
			end = min(end, max(v.Size/readerRounds, core.Bytes(2*min(f.width, len(f.members.Online)))*v.Chunks[0].Length))
		}
		f.Prefetch(v, ranges.Of(0, end), true)
		for fl := f.fills[v]; fl != nil; {
			if fl.err != nil {
				return fl.err
			} else if fl.began.IsZero() && len(fl.wanted) == 0 {
				break
			} else if len(f.members.Online) == 0 {
				return fault.New(fault.Unavailable, "no benefactor is online to hold the file; try again later")
			} else if err := f.loop.Pause(ctx); err != nil {
				return err
			}
		}
	}
	return nil
}
