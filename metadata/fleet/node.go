package fleet

import (
	"context"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/protocol/origin"
	"github.com/gleaner-grid/gleaner/internal/security/ticket"
	"github.com/gleaner-grid/gleaner/internal/strategy/placement"
)

// Agent carries orders to a connected benefactor. Calls end when it disconnects.
type Agent interface {
	Copy(ctx context.Context, c core.Chunk, sources []core.Holder, awaited bool) error
	// Verify reads the whole replica. It is fault.NotFound or fault.Corrupt
	// only if the benefactor says so.
	Verify(ctx context.Context, c core.Chunk) error
	Delete(ctx context.Context, ids []core.ChunkID) error
	Rebuild(ctx context.Context, r core.Rebuild, awaited bool) error
	Pull(ctx context.Context, order PullOrder) error
}

// PullOrder has a benefactor fetch chunks from an origin, under a handle.
type PullOrder struct {
	Handle     core.Handle
	Delegation origin.Delegation
	File       origin.Info
	Chunks     []core.Chunk
}

type attendance uint8

const (
	// absent is offline, within the grace period.
	absent attendance = iota
	online
	departed
)

// suspectFor is how long a benefactor that failed someone is passed over
// where there is a choice.
const suspectFor = 20 * time.Second

type node struct {
	placement.Node
	name, addr string
	key        ticket.Key
	attendance attendance
	since      time.Time
	heard      bool
	// presence is the current connection, from its Hello on.
	presence *Connection
	report   Heartbeat
	// promised is the space of replicas that are on their way.
	promised core.Bytes
	suspect  time.Time
	// draining is the operator's wish. shed holds the replicas chosen to make
	// up the owner's excess, and shedBytes their space.
	draining  bool
	shed      map[*chunk]struct{}
	shedBytes core.Bytes

	chunks map[*chunk]struct{}
	// doomed holds replicas from the decision to delete them until it is
	// acknowledged. None may be written to this node meanwhile.
	doomed   map[core.ChunkID]struct{}
	deleting bool
	// checking holds the replicas that are being verified after a complaint.
	checking map[*chunk]struct{}
	repairs  lane
	pulls    int
	speeds
}

func (f *Fleet) addNode(id core.NodeID) *node {
	n := &node{
		Node: placement.Node{ID: id}, key: ticket.NodeKey(f.opts.TicketKey, id), since: time.Now(),
		chunks: map[*chunk]struct{}{}, doomed: map[core.ChunkID]struct{}{}, checking: map[*chunk]struct{}{},
		shed: map[*chunk]struct{}{},
	}
	f.nodes[id] = n
	return n
}

// Expect announces a benefactor that joined before this start.
func (f *Fleet) Expect(id core.NodeID, name string, hasDeparted bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	n := f.addNode(id)
	n.name = name
	if hasDeparted {
		n.attendance, n.heard = departed, true
	} else {
		f.unheard++
	}
}

func (n *node) holder(op ticket.Op, c core.Chunk) core.Holder {
	return core.Holder{Node: n.ID, Addr: n.addr, Sum: c.Sum, Ticket: n.key.Issue(op, c, time.Now())}
}

// shunned reports that others should be preferred to this node.
func (n *node) shunned() bool {
	return n.report.Leaving || n.report.Throttled || n.emptying() || time.Now().Before(n.suspect)
}

// promise sets space aside for a replica on its way, or with a negative size
// gives it back.
func (n *node) promise(size core.Bytes) {
	n.promised += size
	if n.Free = max(0, n.report.Free-n.promised); n.emptying() {
		n.Free = 0
	}
}

func (n *node) expectReplica(c *chunk) {
	n.Transfers++
	n.promise(c.footprint())
}

// endReplica undoes expectReplica. The next heartbeat corrects the guess at
// what is now free.
func (n *node) endReplica(c *chunk, arrived bool) {
	n.Transfers--
	if arrived {
		n.report.Free, n.report.Used = n.report.Free-c.footprint(), n.report.Used+c.footprint()
	}
	n.promise(-c.footprint())
}

// hear notes that the node's replicas are no longer unknown, or past waiting for.
func (f *Fleet) hear(n *node) {
	if n.heard {
		return
	}
	n.heard = true
	if f.unheard--; f.unheard == 0 {
		f.noteSettled()
		for _, c := range f.chunks {
			f.review(c)
		}
	}
}

func (f *Fleet) setAttendance(n *node, a attendance) {
	n.attendance = a
	if a != departed {
		n.since = time.Now()
	}
	f.online = f.online[:0]
	for _, other := range f.nodes {
		if other.attendance == online {
			f.online = append(f.online, &other.Node)
		}
	}
	f.measureSpace()
	for c := range n.chunks {
		f.review(c)
	}
	for n.repairs.backlog.Len() > 0 {
		f.requeue(n.repairs.backlog.Pop())
	}
	f.parked.hope = true
}

func (f *Fleet) expireAbsences(now time.Time) (gone []core.NodeID) {
	for _, n := range f.nodes {
		grace := f.opts.Grace
		if !n.heard { // while others still arrive, it may only be waiting its turn
			grace = max(grace, settleTime, f.lastArrival.Add(settleTime).Sub(n.since))
		}
		if n.attendance == absent && n.presence == nil && now.Sub(n.since) >= grace {
			f.opts.Log.Warn().Str("node", n.name).Int("replicas", len(n.chunks)).
				Msg("benefactor outstayed the grace period; repairing what it held")
			f.setAttendance(n, departed)
			f.hear(n)
			gone = append(gone, n.ID)
		}
	}
	return gone
}
