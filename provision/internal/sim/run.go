// Package sim is the ThriftStore paper's discrete-event simulator of availability.
// Where a replica goes, which repair comes first and which surplus is dropped are
// decided by the live service's packages. It does no I/O.
package sim

import (
	"container/heap"
	"context"
	"encoding/binary"
	"math/rand/v2"
	"strconv"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/strategy/placement"
	"github.com/gleaner-grid/gleaner/provision/internal/outage"
)

// Store is what is simulated. It has at least as many nodes as replicas.
type Store struct {
	Objects, Replicas int
	ObjectSize        core.Bytes
	// DurableRate is 0 where there is no durable tier.
	NodeRate, DurableRate core.Rate
	Placement             placement.Policy
	Grace                 outage.Seconds
	// Trim drops the surplus when replicas return.
	Trim bool
}

// Outcome is what one run saw.
type Outcome struct {
	// Unavailable has, for each object, the share of time with no replica online.
	Unavailable []float64
	Lost        int
	// Mean and Peak are of all repair traffic, and Durable is the mean of the
	// durable tier's part, in bytes a second.
	Mean, Peak, Durable float64
}

// checkEvery is how many events pass between checks of the context.
const checkEvery = 64

type run struct {
	Store
	random *rand.Rand
	now    outage.Seconds
	timers timerHeap

	objects []object
	nodes   []node
	online  []*placement.Node
	durable sender
	// awake holds the senders that dispatch must look at, since they may have a repair to begin.
	awake []*sender
	// stuck holds the objects whose repair found no node to copy to.
	stuck []objectID
	// places is a buffer that placesOf reuses.
	places []*placement.Node

	// traffic is the rate of all repairs now, and peak its highest so far.
	traffic, peak core.Rate
	// moved counts the bytes of all repairs, and restored those from the durable tier.
	moved, restored float64
}

// Run takes a store through a history, calling progress with the fraction that is done.
func Run(ctx context.Context, store Store, history outage.History, random *rand.Rand, progress func(float64)) (Outcome, error) {
	r := &run{Store: store, random: random, durable: sender{rate: store.DurableRate}}
	if err := r.play(ctx, history, progress); err != nil {
		return Outcome{}, err
	}
	return r.outcome(), nil
}

func (r *run) play(ctx context.Context, history outage.History, progress func(float64)) error {
	r.populate(history)
	for i, e := range history.Events {
		if e.At >= history.Span {
			break
		}
		if i%checkEvery == 0 {
			progress(float64(e.At / history.Span))
			if ctx.Err() != nil {
				return context.Cause(ctx)
			}
		}
		r.advance(e.At)
		switch n := &r.nodes[e.Node]; e.Kind {
		case outage.Up:
			r.arrive(n)
		case outage.Down:
			r.leave(n)
		case outage.Lost:
			r.lose(n)
		}
		// What happens in one instant is all seen before any repair begins.
		if i+1 == len(history.Events) || history.Events[i+1].At > e.At {
			r.dispatch()
		}
	}
	r.advance(history.Span)
	return nil
}

// populate places the first replicas at random, so that policies differ in their repairs alone.
func (r *run) populate(history outage.History) {
	r.nodes = make([]node, history.Nodes)
	for i := range r.nodes {
		n := &r.nodes[i]
		binary.LittleEndian.PutUint32(n.ID[:], uint32(i))
		n.Host, n.Free, n.out = strconv.Itoa(i), endlessSpace, sender{node: n, rate: r.NodeRate}
		r.arrive(n)
	}
	for _, e := range history.Events { // nothing is written to a node that is off at the start
		if e.At > 0 || len(r.online) == r.Replicas {
			break
		} else if e.Kind != outage.Up {
			r.leave(&r.nodes[e.Node])
		}
	}
	r.objects = make([]object, r.Objects)
	room := r.Replicas + 1
	holders := make([]replica, r.Objects*room)
	for id := range objectID(r.Objects) {
		r.objects[id].holders = holders[int(id)*room:][:0:room]
		for range r.Replicas {
			r.store(id, r.nodeOf(placement.Random.Choose(r.online, placement.Request{Holders: r.placesOf(id, false)}, r.random)))
		}
	}
}

func (r *run) nodeOf(p *placement.Node) *node { return &r.nodes[binary.LittleEndian.Uint32(p.ID[:])] }

func (n *node) number() outage.Node { return outage.Node(binary.LittleEndian.Uint32(n.ID[:])) }

func (r *run) advance(to outage.Seconds) {
	for len(r.timers) > 0 && r.timers[0].at <= to {
		next := heap.Pop(&r.timers).(*timer)
		r.now = next.at
		next.do()
		r.dispatch()
	}
	r.now = to
}

func (r *run) outcome() Outcome {
	for i := range r.nodes {
		r.account(&r.nodes[i].out)
	}
	r.account(&r.durable)
	span := float64(r.now)
	o := Outcome{Unavailable: make([]float64, len(r.objects)), Mean: r.moved / span, Durable: r.restored / span, Peak: float64(r.peak)}
	for i, object := range r.objects {
		if object.live == 0 {
			object.unavailable += r.now - object.since
		}
		o.Unavailable[i] = float64(object.unavailable) / span
		if len(object.holders) == 0 && r.DurableRate == 0 {
			o.Lost++
		}
	}
	return o
}

type timer struct {
	at outage.Seconds
	do func()
}

// timerHeap has the soonest timer first.
type timerHeap []*timer

func (a timerHeap) Len() int           { return len(a) }
func (a timerHeap) Less(i, j int) bool { return a[i].at < a[j].at }
func (a timerHeap) Swap(i, j int)      { a[i], a[j] = a[j], a[i] }
func (a *timerHeap) Push(x any)        { *a = append(*a, x.(*timer)) }

func (a *timerHeap) Pop() any {
	last := (*a)[len(*a)-1]
	*a = (*a)[:len(*a)-1]
	return last
}

// at schedules do, or calls it at once if it is due.
func (r *run) at(when outage.Seconds, do func()) {
	if when <= r.now {
		do()
		return
	}
	heap.Push(&r.timers, &timer{when, do})
}
