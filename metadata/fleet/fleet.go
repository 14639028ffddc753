package fleet

import (
	"cmp"
	"context"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/security/ticket"
	"github.com/gleaner-grid/gleaner/internal/strategy/evict"
	"github.com/gleaner-grid/gleaner/internal/strategy/placement"
	"github.com/gleaner-grid/gleaner/internal/strategy/repair"
)

// Restorer gives a benefactor a chunk from the durable tier.
type Restorer interface {
	// Restore is fault.Pending while the object is being recalled, and is then
	// called again. awaited tells that a client waits. Like Confirm, it is
	// fault.NotFound or fault.Corrupt only if the object is at fault.
	Restore(ctx context.Context, from core.DurableCopy, c core.Chunk, to core.Holder, awaited bool) error
	// Confirm returns nil if the object is proved to have the chunk's very bytes.
	// It is fault.Pending while that takes a recall, which it starts only if told to.
	Confirm(ctx context.Context, at core.DurableCopy, c core.Chunk, recall bool) error
}

// Options configure a Fleet.
type Options struct {
	Era      core.Era
	KnowsEra func(core.Era) bool
	// MissedEnd, if not nil, reports whether an era may have gone on after the last that the metadata knows of it.
	MissedEnd func(core.Era) bool
	// Foreign, if not nil, hears of a benefactor with replicas of an unknown era. No lock is held.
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
	// Departed hears when a benefactor outstays the grace period, or returns
	// after that. No lock is held.
	Departed func(id core.NodeID, departed bool)
	// BadCopy hears that a version's durable copy is missing or damaged. No lock is held.
	BadCopy func(id core.VersionID, at core.DurableCopy, why error)
	Log     zerolog.Logger
}

const (
	tickEvery = 500 * time.Millisecond
	// settleTime is how long after a start clients wait for known benefactors
	// to reconnect, before their replicas are taken to be out of reach.
	settleTime = 5 * time.Second
)

// Fleet is safe for concurrent use. It does nothing by itself until Run.
type Fleet struct {
	opts    Options
	started time.Time
	wake    chan struct{}
	// settled is closed when settleTime is over or nobody is missing.
	settled chan struct{}
	jobs    sync.WaitGroup

	mu       sync.Mutex
	random   *rand.Rand
	nodes    map[core.NodeID]*node
	online   []*placement.Node
	versions map[core.VersionID]*version
	chunks   map[core.ChunkID]*chunk
	// damaged holds replicas that failed a check. They do not count, but stay
	// until the chunk is whole again: their other blocks may be the last.
	damaged map[*chunk][]*node
	waits   map[*chunk]*wait
	// unheard counts known benefactors that have sent no inventory since the
	// start and are not yet departed. Until it is 0, what they hold is unknown.
	unheard int
	// lastArrival is when one of them last came.
	lastArrival time.Time
	// reserved is the space promised to uploads and not yet placed.
	reserved core.Bytes
	// turn and receptions make stripes and lone receivers take turns.
	turn, receptions int
	// frozen, if not empty, says why nothing may be deleted.
	frozen string
	// foreign holds the eras of replicas that this metadata knows nothing of.
	foreign map[core.Era]struct{}
	// bundles counts the versions in each object that has several.
	bundles map[string]int
	counts  Counts
	fates   fates
	proofs  proofs

	queue              repair.Queue[queued]
	restores, rebuilds lane
	running            int
	// stirred holds lanes that have room again, and deleters nodes with
	// replicas to delete.
	stirred  map[*lane]struct{}
	deleters map[*node]struct{}
	parked   parking

	cache        cache
	fills        map[*fill]struct{}
	pulls        int
	rates        rates
	flushFailing atomic.Bool
}

// New returns an empty fleet. Expect and Put fill it before it runs.
func New(opts Options) *Fleet {
	opts.HighWater, opts.LowWater = cmp.Or(opts.HighWater, 1), cmp.Or(opts.LowWater, 1)
	return &Fleet{
		fills: map[*fill]struct{}{}, rates: rates{origins: map[string]pacing{}},
		opts: opts, started: time.Now(), wake: make(chan struct{}, 1), settled: make(chan struct{}),
		random: rand.New(rand.NewPCG(rand.Uint64(), 0)),
		nodes:  map[core.NodeID]*node{}, versions: map[core.VersionID]*version{}, chunks: map[core.ChunkID]*chunk{},
		damaged: map[*chunk][]*node{}, waits: map[*chunk]*wait{},
		foreign: map[core.Era]struct{}{}, bundles: map[string]int{},
		fates:   fates{changed: map[core.VersionID]struct{}{}, wake: make(chan struct{}, 1)},
		proofs:  proofs{putOff: map[*chunk]struct{}{}, recalling: map[*chunk]struct{}{}},
		stirred: map[*lane]struct{}{}, deleters: map[*node]struct{}{},
	}
}

// Run repairs and deletes until ctx ends.
func (f *Fleet) Run(ctx context.Context) {
	defer f.jobs.Wait()
	f.begin()
	tick := time.NewTicker(tickEvery)
	defer tick.Stop()
	f.tick()
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
			f.tick()
		case <-f.wake:
		case <-f.soon():
		}
		for more := true; more && ctx.Err() == nil; {
			more = f.dispatch(ctx)
		}
	}
}

// begin starts the wait for known benefactors. They could not connect while the
// versions were being loaded, which in a large store outlasts settleTime.
func (f *Fleet) begin() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.started = time.Now()
	for _, n := range f.nodes {
		if !n.heard {
			n.since = f.started
		}
	}
}

// soon fires shortly while a reader waits for room, which may come by time alone.
func (f *Fleet) soon() <-chan time.Time {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.parked.hungry) == 0 {
		return nil
	}
	return time.After(linger / 10)
}

func (f *Fleet) poke() {
	select {
	case f.wake <- struct{}{}:
	default:
	}
}

func (f *Fleet) tick() {
	f.mu.Lock()
	now := time.Now()
	departed := f.expireAbsences(now)
	f.noteSettled()
	f.unpark(now)
	f.measureSpace()
	f.regrow()
	if f.above(f.opts.LowWater) > 0 {
		f.allowRecalls()
	}
	f.mu.Unlock()
	for _, id := range departed {
		f.opts.Departed(id, true)
	}
}

func (f *Fleet) noteSettled() {
	if f.Ready() || (f.unheard > 0 && time.Since(f.started) < settleTime) {
		return
	}
	close(f.settled)
	for _, v := range f.versions {
		if v.pinned {
			f.reviewVersion(v)
		}
	}
}

// Ready reports whether AwaitReady would return at once.
func (f *Fleet) Ready() bool {
	select {
	case <-f.settled:
		return true
	default:
		return false
	}
}

// AwaitReady waits for the benefactors that are reconnecting after a start.
func (f *Fleet) AwaitReady(ctx context.Context) error {
	select {
	case <-f.settled:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
