package sim

import (
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/strategy/placement"
	"github.com/gleaner-grid/gleaner/provision/internal/outage"
)

// endlessSpace is every disk's size: none fills, and the emptiest has the most free.
const endlessSpace core.Bytes = 1 << 62

type objectID int32

// replica is a holder, and the object's place in that holder's list.
type replica struct {
	node outage.Node
	slot int32
}

type object struct {
	holders []replica
	// live counts the replicas online, and present those that repair still counts on.
	live, present int32
	// asked counts the requests made of nodes, and moving the copies that have a destination.
	asked, moving      int32
	restoring, isStuck bool
	// since is when the last replica went offline.
	since, unavailable outage.Seconds
}

type node struct {
	placement.Node
	holds []objectID
	// up is online, at this place in that list; departed is offline beyond the grace period.
	up, departed bool
	place        int
	// spell tells this absence from earlier ones.
	spell int
	left  outage.Seconds

	out sender
	// inbox holds the senders that wait for this node. The first is sending.
	inbox []*sender
}

// placesOf returns a list that is good until the next call.
func (r *run) placesOf(id objectID, onlyUp bool) []*placement.Node {
	r.places = r.places[:0]
	for _, h := range r.objects[id].holders {
		if n := &r.nodes[h.node]; n.up || !onlyUp {
			r.places = append(r.places, &n.Node)
		}
	}
	return r.places
}

func (r *run) count(o *object, live, present int32) {
	if o.live == 0 {
		o.unavailable += r.now - o.since
	}
	o.live, o.present, o.since = o.live+live, o.present+present, r.now
}

func (r *run) store(id objectID, n *node) {
	o := &r.objects[id]
	o.holders = append(o.holders, replica{n.number(), int32(len(n.holds))})
	n.holds, n.Free = append(n.holds, id), n.Free-r.ObjectSize
	r.count(o, 1, 1)
}

func (o *object) replicaOn(n *node) int {
	return slices.IndexFunc(o.holders, func(h replica) bool { return h.node == n.number() })
}

func (r *run) trim(id objectID) {
	for o := &r.objects[id]; r.Trim && int(o.live) > r.Replicas; r.count(o, -1, -1) {
		n := r.nodeOf(placement.Surplus(r.placesOf(id, true)))
		i, last := o.replicaOn(n), n.holds[len(n.holds)-1]
		slot := o.holders[i].slot
		r.objects[last].holders[r.objects[last].replicaOn(n)].slot = slot
		n.holds[slot] = last
		n.holds, n.Free = n.holds[:len(n.holds)-1], n.Free+r.ObjectSize
		o.holders = slices.Delete(o.holders, i, i+1)
	}
}

func (r *run) arrive(n *node) {
	if n.up {
		return
	}
	var returned int32
	if n.departed {
		returned = 1
	}
	n.up, n.departed, n.place, n.spell = true, false, len(r.online), n.spell+1
	r.online = append(r.online, &n.Node)
	for _, id := range slices.Backward(n.holds) { // backwards, since a trim moves the last item
		r.count(&r.objects[id], 1, returned)
		r.trim(id)
		r.review(id)
	}
	for _, id := range r.stuck {
		r.objects[id].isStuck = false
		r.review(id)
	}
	r.stuck = r.stuck[:0]
}

func (r *run) leave(n *node) {
	if !n.up {
		return
	}
	last := r.nodeOf(r.online[len(r.online)-1])
	r.online[n.place], last.place = &last.Node, n.place
	r.online, n.up, n.left = r.online[:len(r.online)-1], false, r.now
	for _, id := range n.holds {
		r.count(&r.objects[id], -1, 0)
	}
	r.cutOff(n)
	spell := n.spell
	r.at(r.now+r.Grace, func() {
		if n.spell == spell {
			n.departed = true
			r.giveUp(n.holds)
		}
	})
}

// lose empties a node. Nobody can tell that from an absence, so repair waits for the grace period.
func (r *run) lose(n *node) {
	r.leave(n)
	held := n.holds
	for _, id := range held {
		o := &r.objects[id]
		i := o.replicaOn(n)
		o.holders = slices.Delete(o.holders, i, i+1)
	}
	n.holds, n.Free = nil, endlessSpace
	if !n.departed {
		r.at(n.left+r.Grace, func() { r.giveUp(held) })
	}
}

func (r *run) giveUp(ids []objectID) {
	for _, id := range ids {
		r.objects[id].present--
		r.review(id)
	}
}
