package sim

import (
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/strategy/placement"
	"github.com/gleaner-grid/gleaner/internal/strategy/repair"
	"github.com/gleaner-grid/gleaner/provision/internal/outage"
)

// sender is a node's upload channel or, with no node, the durable tier's. It
// serves one request at a time, and waits for its turn at the destination.
type sender struct {
	node  *node
	rate  core.Rate
	queue repair.Queue[objectID]

	// to is nil between requests.
	to      *node
	object  objectID
	sending bool
	began   outage.Seconds
	// serial tells this transfer from those that were cut off.
	serial int
}

// review asks for each replica that an object lacks. The durable tier gives only the first.
func (r *run) review(id objectID) {
	o := &r.objects[id]
	if int(o.present+o.asked) >= r.Replicas || o.isStuck {
		return
	}
	if o.live == 0 && r.DurableRate > 0 && !o.restoring {
		o.restoring = true
		r.ask(&r.durable, id)
	}
	for ; o.live > 0 && int(o.present+o.asked) < r.Replicas; o.asked++ {
		source := r.nodeOf(placement.LeastTransfers.Choose(r.placesOf(id, true), placement.Request{}, r.random))
		source.Transfers++
		r.ask(&source.out, id)
	}
}

func (r *run) ask(s *sender, id objectID) {
	s.queue.Push(id, repair.Urgency{Copies: uint8(min(r.objects[id].live, core.MaxReplicas))})
	r.awake = append(r.awake, s)
}

// endRequest ends a request, whether or not it was served.
func (r *run) endRequest(s *sender, id objectID) {
	if s.node == nil {
		r.objects[id].restoring = false
		return
	}
	s.node.Transfers--
	r.objects[id].asked--
}

func (r *run) dispatch() {
	for i := 0; i < len(r.awake); i++ { // r.awake may grow during the loop
		for s := r.awake[i]; s.to == nil && s.queue.Len() > 0; {
			r.serve(s, s.queue.Pop())
		}
	}
	r.awake = r.awake[:0]
}

func (r *run) serve(s *sender, id objectID) {
	o := &r.objects[id]
	switch {
	case int(o.present+o.moving) >= r.Replicas: // replicas have returned
		r.endRequest(s, id)
		return
	case s.node == nil && o.live > 0, s.node != nil && o.replicaOn(s.node) < 0:
		r.endRequest(s, id)
		r.review(id)
		return
	}
	request := placement.Request{Size: r.ObjectSize, Holders: r.placesOf(id, false)}
	if o.moving > 0 {
		request.Unfit = func(p *placement.Node) bool {
			return slices.ContainsFunc(r.nodeOf(p).inbox, func(other *sender) bool { return other.object == id })
		}
	}
	chosen := r.Placement.Choose(r.online, request, r.random)
	if chosen == nil {
		r.endRequest(s, id)
		if !o.isStuck {
			o.isStuck, r.stuck = true, append(r.stuck, id)
		}
		return
	}
	s.to, s.object = r.nodeOf(chosen), id
	o.moving++
	s.to.Transfers++
	s.to.Free -= r.ObjectSize
	s.to.inbox = append(s.to.inbox, s)
	r.admit(s.to)
}

// admit starts the transfer whose turn it is.
func (r *run) admit(n *node) {
	if !n.up || len(n.inbox) == 0 || n.inbox[0].sending {
		return
	}
	s := n.inbox[0]
	s.sending, s.began = true, r.now
	r.traffic += s.rate
	r.peak = max(r.peak, r.traffic)
	serial := s.serial
	r.at(r.now+outage.Seconds(r.ObjectSize)/outage.Seconds(s.rate), func() {
		if s.serial == serial {
			r.store(s.object, n)
			r.trim(s.object)
			r.end(s)
		}
	})
}

// account counts what a transfer has sent so far.
func (r *run) account(s *sender) {
	if !s.sending {
		return
	}
	sent := float64(r.now-s.began) * float64(s.rate)
	r.moved += sent
	if s.node == nil {
		r.restored += sent
	}
	r.traffic, s.sending = r.traffic-s.rate, false
}

// end frees both ends of a copy. One that was cut off starts over.
func (r *run) end(s *sender) {
	r.account(s)
	to := s.to
	to.inbox = slices.DeleteFunc(to.inbox, func(other *sender) bool { return other == s })
	to.Transfers--
	to.Free += r.ObjectSize
	s.to = nil
	s.serial++
	r.objects[s.object].moving--
	r.endRequest(s, s.object)
	r.review(s.object)
	r.awake = append(r.awake, s)
	r.admit(to)
}

// cutOff ends every transfer and queued request to or from a node that has gone.
func (r *run) cutOff(n *node) {
	for len(n.inbox) > 0 {
		r.end(n.inbox[len(n.inbox)-1])
	}
	if n.out.to != nil {
		r.end(&n.out)
	}
	for n.out.queue.Len() > 0 {
		id := n.out.queue.Pop()
		r.endRequest(&n.out, id)
		r.review(id)
	}
}
