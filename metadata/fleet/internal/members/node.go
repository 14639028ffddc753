package members

import (
	"context"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/protocol/origin"
	"github.com/gleaner-grid/gleaner/internal/security/ticket"
	"github.com/gleaner-grid/gleaner/internal/strategy/placement"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

// Agent carries orders to a connected benefactor. Calls end when it disconnects.
type Agent interface {
	Copy(ctx context.Context, c core.Chunk, sources []core.Holder, awaited bool) error
	// Verify reads the whole replica. It is fault.NotFound or fault.Corrupt only if the benefactor says so.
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

// Heartbeat is a benefactor's report of its state.
type Heartbeat struct {
	Space, Used, Free core.Bytes
	// Leaving is set while its process stops, and Withdrawing if its owner wants every replica gone.
	Leaving, Withdrawing bool
	// Excess is how much the owner wants gone now.
	Excess    core.Bytes
	Throttled bool
}

// State says whether a benefactor can be used.
type State uint8

// An offline benefactor is Absent during the grace period, and Departed after it.
const (
	Absent State = iota
	Online
	Departed
)

// suspectFor is how long a benefactor that failed a request is a last resort.
const suspectFor = 20 * time.Second

// Node is one benefactor. Other packages change it through methods, except that they count its Transfers.
type Node struct {
	placement.Node
	Name, Addr string
	Key        ticket.Key
	State      State
	// Since is when it last came or went, or else when the server started.
	Since time.Time
	// Known is false from the start until it sends an inventory or departs.
	Known bool
	// Connected is set from its Hello on, and Agent then takes its orders.
	Connected bool
	Agent     Agent
	Report    Heartbeat
	Draining  bool
	// Incoming is the space of the replicas that are on their way to it.
	Incoming core.Bytes
	// Shedding holds the replicas chosen to make up the owner's excess, and ShedBytes their total space.
	Shedding     map[core.ChunkID]core.Bytes
	ShedBytes    core.Bytes
	suspectUntil time.Time
	// Its speeds are measured in downloads, in uploads, and in uploads from its own machine, which show its disk.
	sending, taking, local speed
	intake                 pace.Meter
}

// Offline reports that the node is absent or departed.
func (n *Node) Offline() bool { return n.State != Online }

// Holder returns the node's address, with a ticket for one chunk.
func (n *Node) Holder(op ticket.Op, c core.Chunk) core.Holder {
	return core.Holder{Node: n.ID, Addr: n.Addr, Sum: c.Sum, Ticket: n.Key.Issue(op, c, time.Now())}
}

// Holders calls Holder for each node.
func Holders(nodes []*Node, op ticket.Op, c core.Chunk) []core.Holder {
	holders := make([]core.Holder, len(nodes))
	for i, n := range nodes {
		holders[i] = n.Holder(op, c)
	}
	return holders
}

// LastResort reports that other nodes should be preferred.
func (n *Node) LastResort() bool {
	return n.Report.Leaving || n.Report.Throttled || n.Emptying() || time.Now().Before(n.suspectUntil)
}

// Suspect makes a node that failed a request a last resort for a while.
func (n *Node) Suspect() { n.suspectUntil = time.Now().Add(suspectFor) }

// Emptying reports that every replica is to leave the node.
func (n *Node) Emptying() bool { return n.Draining || n.Report.Withdrawing }

// Sheds reports that the node's replica of a chunk is to leave it.
func (n *Node) Sheds(id core.ChunkID) bool { return n.Shedding[id] > 0 || n.Emptying() }

// SetShedding marks the node's replica of a chunk, which takes size bytes, to
// be moved off. A size of 0 removes the mark.
func (n *Node) SetShedding(id core.ChunkID, size core.Bytes) {
	n.ShedBytes += size - n.Shedding[id]
	if size > 0 {
		n.Shedding[id] = size
	} else {
		delete(n.Shedding, id)
	}
}

// SetDraining takes the operator's order.
func (n *Node) SetDraining(draining bool) {
	n.Draining = draining
	n.updateFree()
}

// MarkFull treats the node as having no room until its next heartbeat.
func (n *Node) MarkFull() { n.Report.Free, n.Free = 0, 0 }

func (n *Node) updateFree() {
	n.Free = max(0, n.Report.Free-n.Incoming)
	if n.Emptying() {
		n.Free = 0
	}
}

// BeginReplica sets space aside for a replica on its way.
func (n *Node) BeginReplica(size core.Bytes) {
	n.Transfers++
	n.Incoming += size
	n.updateFree()
}

// EndReplica undoes BeginReplica. The next heartbeat corrects the guess at what is now free.
func (n *Node) EndReplica(size core.Bytes, arrived bool) {
	n.Transfers--
	n.Incoming -= size
	if arrived {
		n.Report.Free, n.Report.Used = n.Report.Free-size, n.Report.Used+size
	}
	n.updateFree()
}
