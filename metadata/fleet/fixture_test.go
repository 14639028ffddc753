package fleet

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/ticket"
)

const (
	grace     = 10 * time.Minute
	chunkSize = core.MiB
	// orderTime is how long a copy, restore, check or deletion takes.
	orderTime = time.Second
)

func thisEra() core.Era    { return core.Era{2} }
func earlierEra() core.Era { return core.Era{1} }

// world is a fleet with simulated benefactors and durable tier, in fake time.
type world struct {
	// unconfirmed is the durable tier's answer when asked to show a copy. state guards it.
	unconfirmed error
	*Fleet
	t      *testing.T
	desks  []*desk
	serial uint64

	state  sync.Mutex // guards what follows, and the disks
	orders []order
	// fail, if set, may refuse an order before it has any effect.
	fail func(order) error
	// ackTime is how long after a deletion its acknowledgement comes.
	ackTime    time.Duration
	departures []bool
}

// simulate runs a test in a world whose fleet has not been started, with any changes to its options.
func simulate(t *testing.T, test func(*world), changes ...func(*world, *Options)) {
	synctest.Test(t, func(t *testing.T) {
		w := &world{t: t}
		options := Options{
			Patience: maxWait,
			Era:      thisEra(), KnowsEra: func(e core.Era) bool { return e == thisEra() || e == earlierEra() },
			Grace: grace, TicketKey: ticket.Key("cluster key"), Durable: w, Log: zerolog.Nop(),
			Departed: func(_ core.NodeID, departed bool) {
				w.locked(func() { w.departures = append(w.departures, departed) })
			},
		}
		for _, change := range changes {
			change(w, &options)
		}
		w.Fleet = New(options)
		w.members.Random = rand.New(rand.NewPCG(1, 2))
		test(w)
	})
}

// start runs the fleet, and has further empty benefactors join.
func (w *world) start(joining int) {
	var running sync.WaitGroup
	running.Go(func() { w.Run(w.t.Context()) })
	w.t.Cleanup(running.Wait)
	for range joining {
		w.newDesk().join()
	}
	synctest.Wait()
}

func (w *world) locked(do func()) {
	w.state.Lock()
	defer w.state.Unlock()
	do()
}

func (w *world) pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (w *world) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

func (w *world) nextID(era core.Era) core.VersionID {
	w.serial++
	return era.Version(w.serial)
}

// describe returns a version from before the start, with replicas on the disks given.
func (w *world) describe(chunks int, on ...*desk) core.Version {
	v := core.Version{ID: w.nextID(earlierEra()), Size: core.Bytes(chunks) * chunkSize}
	for i := range chunks {
		c := core.Chunk{ID: v.ID.Chunk(uint32(i)), Offset: core.Bytes(i) * chunkSize, Length: chunkSize}
		v.Chunks = append(v.Chunks, c)
		for _, d := range on {
			d.write(c.ID, true)
		}
	}
	return v
}

const maxWait = 90 * time.Second

func file(replicas int) VersionTerms { return VersionTerms{Role: RoleFile, Replicas: replicas} }

func durableFile(replicas int) VersionTerms {
	return VersionTerms{Role: RoleFile, Replicas: replicas, Durable: &core.DurableCopy{Object: "object"}}
}

func (w *world) draft(replicas int, announced core.Bytes) (*OpenDraft, error) {
	return w.BeginDraft(w.t.Context(), DraftPlan{ID: w.nextID(thisEra()), Replicas: replicas, Width: 4, ChunkSize: chunkSize, Announced: announced})
}

// send stores a draft's nth chunk as a front end would.
func (w *world) send(d *OpenDraft, n int) (core.Chunk, error) {
	c := core.Chunk{Offset: core.Bytes(n) * chunkSize, Length: chunkSize}
	id, targets, err := d.Place(core.FrontEnd(), c)
	for c.ID = id; err == nil && len(targets) > 0; {
		var on []core.NodeID
		var failures []core.Failure
		for _, h := range targets {
			if h.Node == core.FrontEnd() {
				return c, errOffline()
			}
			if err := w.note(order{"write", w.desk(h.Node), id}); err != nil {
				failures = append(failures, core.Failure{Node: h.Node, Err: err})
				continue
			}
			w.desk(h.Node).write(id, true)
			on = append(on, h.Node)
		}
		_, targets, err = d.Stored(core.FrontEnd(), id, on, failures)
	}
	return c, err
}

// upload commits a new file, and lets it reach its target.
func (w *world) upload(chunks int, terms VersionTerms) core.Version {
	w.t.Helper()
	v := core.Version{ID: w.nextID(thisEra()), Size: core.Bytes(chunks) * chunkSize}
	d, err := w.draft(terms.Replicas, v.Size)
	w.must(err)
	for i := range chunks {
		c, err := w.send(d, i)
		w.must(err)
		v.Chunks = append(v.Chunks, c)
	}
	w.Put(v, terms)
	d.Release()
	w.pass(time.Minute)
	w.locked(func() { w.orders = nil })
	return v
}

// holders returns the disks that have a good replica, online or not.
func (w *world) holders(c core.Chunk) (on []*desk) {
	w.locked(func() {
		on = slices.DeleteFunc(slices.Clone(w.desks), func(d *desk) bool { return !d.disk[c.ID] })
	})
	return on
}

func (w *world) wantReplicas(v core.Version, want int) {
	w.t.Helper()
	for _, c := range v.Chunks {
		if got := len(w.holders(c)); got != want {
			w.t.Fatalf("chunk %s is on %d disks, want %d", c.ID, got, want)
		}
	}
}

func (w *world) given(verb string) (orders []order) {
	w.locked(func() {
		orders = slices.DeleteFunc(slices.Clone(w.orders), func(o order) bool { return o.verb != verb })
	})
	return orders
}

func (w *world) wantOrders(verb string, want int) {
	w.t.Helper()
	if got := len(w.given(verb)); got != want {
		w.t.Fatalf("%d orders to %s, want %d", got, verb, want)
	}
}

func (w *world) wantShort(under, unavailable int) {
	w.t.Helper()
	if s := w.Status(); s.ChunksUnderReplicated != under || s.ChunksUnavailable != unavailable {
		w.t.Fatalf("%d chunks under-replicated and %d unavailable, want %d and %d", s.ChunksUnderReplicated, s.ChunksUnavailable, under, unavailable)
	}
}

func (w *world) newDesk() *desk {
	n := len(w.desks) + 1
	d := &desk{w: w, id: core.NodeID{byte(n)}, name: fmt.Sprintf("desk%d", n), space: core.GiB, disk: map[core.ChunkID]bool{}}
	w.locked(func() { w.desks = append(w.desks, d) })
	return d
}

func (w *world) desk(id core.NodeID) (d *desk) {
	w.locked(func() { d = w.desks[id[0]-1] })
	return d
}

func (d *desk) ids() (ids []core.ChunkID) {
	d.w.locked(func() { ids = slices.Collect(maps.Keys(d.disk)) })
	return ids
}

func errOffline() error { return fault.New(fault.Unavailable, "offline") }
