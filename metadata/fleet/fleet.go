package fleet

import (
	"cmp"
	"context"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/ticket"
	"github.com/gleaner-grid/gleaner/internal/strategy/evict"
	"github.com/gleaner-grid/gleaner/internal/strategy/placement"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/access"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/cache"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/deletion"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/fetch"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/locations"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/loop"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/members"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/repair"
)

// The types that callers see are described in the parts that define them.
//
//nolint:revive // an alias has the comment of what it names
type (
	Agent        = members.Agent
	PullOrder    = members.PullOrder
	VersionTerms = locations.Terms
	Exposure     = locations.Exposure
	Restorer     = repair.Restorer
	Origins      = fetch.Origins
	Pull         = fetch.Pull
	Ref          = access.Ref
	DraftPlan    = access.Plan
	OpenDraft    = access.Draft
)

// These constants are likewise described in the parts that define them.
const (
	RoleFile     = locations.File
	RoleSpare    = locations.Spare
	RolePartial  = locations.Partial
	SafeReplicas = locations.SafeReplicas
	FrozenAdvice = deletion.FrozenAdvice
)

const tickEvery = 500 * time.Millisecond

// Options configure a Fleet. Its callbacks Foreign, Departed and BadCopy are called with no lock held.
type Options struct {
	Era      core.Era
	KnowsEra func(core.Era) bool
	// MissedEnd, if not nil, reports whether an era may have gone on after the last that the metadata knows of it.
	MissedEnd func(core.Era) bool
	// Foreign, if not nil, hears of a benefactor with replicas of an unknown era.
	Foreign func(node string, era core.Era)
	// Grace is how long an absent benefactor's replicas still count.
	Grace     time.Duration
	Placement placement.Policy
	// Patience bounds a client's wait for one chunk. The restore goes on.
	Patience  time.Duration
	TicketKey ticket.Key
	// Durable is nil where there is no durable tier.
	Durable Restorer
	// Origins is nil where nothing is imported. Width is how many benefactors fetch one file.
	Origins Origins
	Width   int
	// Eviction begins above HighWater and ends at LowWater, which are shares of the space.
	Eviction            evict.Policy
	HighWater, LowWater float64
	// Departed hears when a benefactor is offline beyond the grace period, or returns after that.
	Departed func(id core.NodeID, departed bool)
	// BadCopy hears that a version's durable copy is missing or damaged.
	BadCopy func(id core.VersionID, at core.DurableCopy, why error)
	Log     zerolog.Logger
}

// Fleet is safe for concurrent use. It does nothing by itself until Run.
type Fleet struct {
	opts      Options
	loop      *loop.Loop
	members   *members.Set
	deletions *deletion.Queue
	index     *locations.Index
	cache     *cache.Cache
	repairs   *repair.Scheduler
	fetches   *fetch.Fetcher
	clients   *access.Clients
}

// New returns an empty fleet. Expect and Put fill it before it runs.
func New(o Options) *Fleet {
	l := &loop.Loop{Woken: make(chan struct{}, 1), Log: o.Log}
	m := members.New(l, o.TicketKey, o.Grace)
	d := deletion.New(l, m, o.KnowsEra, o.MissedEnd)
	x := locations.New(m, d)
	x.HasTier, x.HasOrigins = o.Durable != nil, o.Origins != nil
	k := cache.New(l, m, x, d, cache.Config{Policy: o.Eviction, HighWater: cmp.Or(o.HighWater, 1), LowWater: cmp.Or(o.LowWater, 1)})
	r := repair.New(l, m, x, d, k, repair.Config{Era: o.Era, Placement: o.Placement, Patience: o.Patience, Durable: o.Durable, Origins: o.Origins, BadCopy: o.BadCopy})
	p := fetch.New(l, m, x, d, k, r, o.Origins, o.Width)
	clients := &access.Clients{Loop: l, Members: m, Index: x, Deletions: d, Cache: k, Repairs: r, Fetches: p}
	f := &Fleet{o, l, m, d, x, k, r, p, clients}
	f.connectEvents()
	return f
}

// connectEvents lists every call from a part to one that it does not import.
func (f *Fleet) connectEvents() {
	f.members.On = members.Events{
		BecameReady: f.index.ReviewPinned,
		AllKnown:    f.index.ReviewAll,
		StateChanged: func(n *members.Node) {
			f.index.ReviewNode(n)
			f.repairs.NodeChanged(n)
		},
		Forgotten: func(n *members.Node) {
			f.index.Forget(n)
			f.repairs.Forget(n)
		},
	}
	f.deletions.OnAdd, f.deletions.OnDeleted = f.index.Uncount, f.repairs.RetryBlocked
	f.index.On = locations.Events{
		Reviewed:     f.repairs.Reviewed,
		TermsChanged: f.cache.TermsChanged,
		Discarded:    func(c *locations.Chunk) { f.repairs.EndWait(c, fault.New(fault.Unavailable, "the file was deleted")) },
	}
	f.cache.StartRecalls, f.cache.Recalling, f.cache.UnreadBytes = f.repairs.StartRecalls, f.repairs.Recalling, f.fetches.UnreadBytes
	f.repairs.Fetch = f.fetches.Request
}

// Run repairs, evicts and deletes until ctx ends.
func (f *Fleet) Run(ctx context.Context) {
	defer f.loop.Jobs.Wait()
	f.loop.Do(f.members.Start)
	tick := time.NewTicker(tickEvery)
	defer tick.Stop()
	f.tick()
	for {
		var soon <-chan time.Time
		if loop.Get(f.loop, f.repairs.NeedsRoom) {
			soon = time.After(cache.Linger / 10)
		}
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
			f.tick()
		case <-f.loop.Woken:
		case <-soon:
		}
		for more := true; more && ctx.Err() == nil; {
			more = f.dispatch(ctx)
		}
	}
}

func (f *Fleet) tick() {
	f.loop.Lock()
	departed := f.members.Tick()
	for _, n := range departed {
		f.opts.Log.Warn().Str("node", n.Name).Int("replicas", len(f.index.HeldBy(n))).Msg("benefactor outstayed the grace period; repairing what it held")
	}
	f.repairs.Tick()
	f.cache.Tick()
	f.loop.Unlock()
	for _, n := range departed {
		f.opts.Departed(n.ID, true)
	}
}

// dispatch starts work, and reports whether there is more to look at.
func (f *Fleet) dispatch(ctx context.Context) bool {
	f.loop.Lock()
	defer f.loop.Unlock()
	f.cache.Evict()
	f.deletions.Dispatch(ctx)
	more := f.repairs.Dispatch(ctx)
	f.fetches.Dispatch(ctx)
	return more
}

// Ready reports whether AwaitReady would return at once.
func (f *Fleet) Ready() bool { return f.members.Ready() }

// AwaitReady waits a few seconds at most for the benefactors that are reconnecting after a start.
func (f *Fleet) AwaitReady(ctx context.Context) error { return f.members.AwaitReady(ctx) }

// Freeze stops every deletion until Thaw. It does not by itself outlast a restart.
func (f *Fleet) Freeze(why string) { f.loop.Do(func() { f.deletions.Freeze(why) }) }

// Frozen says why nothing may be deleted, or returns "".
func (f *Fleet) Frozen() string { return loop.Get(f.loop, f.deletions.Frozen) }

// Thaw undoes Freeze, unless a benefactor holds replicas of an era that is still unknown.
func (f *Fleet) Thaw() {
	f.loop.Do(func() {
		if wasFrozen := f.deletions.Thaw(); wasFrozen {
			f.index.ReviewAll()
		}
	})
}

// Unexplained counts the replicas on connected benefactors that no version has, and that are kept until Thaw.
func (f *Fleet) Unexplained() int { return loop.Get(f.loop, f.deletions.Unexplained) }

// Foreign returns the eras of replicas that this metadata knows nothing of.
func (f *Fleet) Foreign() []core.Era { return loop.Get(f.loop, f.deletions.Foreign) }

// FlushFailing tells the fleet whether flushes are failing. While they are, it
// does not wait for files to become durable, and so evictable.
func (f *Fleet) FlushFailing(failing bool) { f.cache.FlushFailing.Store(failing) }

// ObserveOrigin hears how long an origin took to answer.
func (f *Fleet) ObserveOrigin(url string, latency time.Duration) {
	f.loop.Do(func() { f.cache.Rates.ObserveOrigin(url, latency, 0) })
}

// ObserveClient hears of a download that has ended well.
func (f *Fleet) ObserveClient(bytes core.Bytes, took time.Duration) {
	if bytes >= cache.LeastTimed && took > 0 {
		f.loop.Do(func() { f.cache.Rates.ObserveClient(core.Rate(float64(bytes) / took.Seconds())) })
	}
}
