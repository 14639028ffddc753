// Package deletion sends benefactors their orders to delete replicas, and holds
// them back while the metadata may be out of date. It does not judge which replicas are surplus.
package deletion

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/loop"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/members"
)

const batchSize, retryAfter = 1024, 5 * time.Second

// FrozenAdvice says what to do when deletion is frozen.
const FrozenAdvice = "To keep everything, stop the server and run `gleaner recover --merge --dir DIR --durable URL` on the folder that has the older copy of the metadata, " +
	"or whose changes never reached the journal, and serve from that folder. It keeps what was written there meanwhile. With no durable tier, give --from NEWER-FOLDER instead of --durable. " +
	"To give up whatever this metadata lacks, run `gleaner check --thaw`."

// Queue holds each replica from the decision to delete it until that is acknowledged. Its invariants:
//   - Only connected nodes have replicas queued. After a disconnection, the next inventory tells what became of them.
//   - A queued replica does not count as a copy, and the chunk is not written to that node meanwhile.
//   - No order is sent while deletion is frozen, or before the members are ready.
type Queue struct {
	// OnAdd hears of each replica that is queued, and OnDeleted of each batch that is acknowledged.
	OnAdd     func(*members.Node, core.ChunkID)
	OnDeleted func()

	loop                *loop.Loop
	members             *members.Set
	knowsEra, missedEnd func(core.Era) bool
	connections         map[*members.Node]*connection
	// due holds the nodes that Dispatch must look at, and sending those with an order under way.
	due, sending map[*members.Node]bool
	frozen       string
	foreign      map[core.Era]bool
}

// connection holds a node's queued replicas, and the orphans that cannot be proved to be garbage.
type connection struct{ queued, unexplained map[core.ChunkID]bool }

// New returns an empty queue. The two functions are described in fleet.Options.
func New(l *loop.Loop, m *members.Set, knowsEra, missedEnd func(core.Era) bool) *Queue {
	return &Queue{
		loop: l, members: m, knowsEra: knowsEra, missedEnd: missedEnd, connections: map[*members.Node]*connection{},
		due: map[*members.Node]bool{}, sending: map[*members.Node]bool{}, foreign: map[core.Era]bool{},
	}
}

// Connect lets replicas be queued for a node.
func (q *Queue) Connect(n *members.Node) {
	q.connections[n] = &connection{map[core.ChunkID]bool{}, map[core.ChunkID]bool{}}
}

// Disconnect drops what is queued for a node.
func (q *Queue) Disconnect(n *members.Node) { delete(q.connections, n) }

// Add has a replica deleted. If the node is not connected, the replica turns up in its next inventory instead.
func (q *Queue) Add(n *members.Node, id core.ChunkID) {
	if c := q.connections[n]; c != nil {
		c.queued[id] = true
		q.Schedule(n)
		q.OnAdd(n, id)
	}
}

// Queued returns the replicas that are to be deleted from a node, for reading only.
func (q *Queue) Queued(n *members.Node) map[core.ChunkID]bool {
	if c := q.connections[n]; c != nil {
		return c.queued
	}
	return nil
}

// Busy reports that an online node has replicas to delete.
func (q *Queue) Busy() bool {
	return slices.ContainsFunc(q.members.Online, func(n *members.Node) bool { return len(q.Queued(n)) > 0 })
}

// Orphan deals with a replica that no version has. It is garbage only if this metadata
// was in use when it was written. Orphan reports whether it is the first of an unknown era.
func (q *Queue) Orphan(n *members.Node, id core.ChunkID) (newEra bool) {
	era := id.Upload().Era()
	known := q.knowsEra(era)
	if known && (q.missedEnd == nil || !q.missedEnd(era)) {
		q.Add(n, id)
		return false
	}
	if c := q.connections[n]; c != nil {
		c.unexplained[id] = true
	}
	if known { // it may be of an upload that the journal never got
		return false
	}
	newEra, q.foreign[era] = !q.foreign[era], true
	q.Freeze("benefactor " + n.Name + " holds chunks that were written after this metadata was saved")
	return newEra
}

// Unexplained counts the orphans on connected nodes that are kept until Thaw.
func (q *Queue) Unexplained() (count int) {
	for _, c := range q.connections {
		count += len(c.unexplained)
	}
	return count
}

// Foreign returns the unknown eras that orphans have shown.
func (q *Queue) Foreign() []core.Era { return slices.Collect(maps.Keys(q.foreign)) }

// Frozen says why nothing may be deleted, or returns "".
func (q *Queue) Frozen() string { return q.frozen }

// Freeze stops every deletion until Thaw.
func (q *Queue) Freeze(why string) {
	if q.frozen == "" {
		q.frozen = why
		q.loop.Log.Error().Str("reason", why).Msg("deletion is frozen. " + FrozenAdvice)
	}
}

// Thaw undoes Freeze and judges the unexplained orphans again, which may freeze deletion anew.
func (q *Queue) Thaw() (wasFrozen bool) {
	wasFrozen, q.frozen = q.frozen != "", ""
	for n, c := range q.connections {
		orphans := c.unexplained
		c.unexplained = map[core.ChunkID]bool{}
		for id := range orphans {
			q.Orphan(n, id)
		}
		q.Schedule(n)
	}
	return wasFrozen
}

// Schedule has the next Dispatch look at a node.
func (q *Queue) Schedule(n *members.Node) {
	q.due[n] = true
	q.loop.Wake()
}

// Dispatch sends a batch to each node that is due. It sends none until the members
// are ready, since any that is about to connect may show that deletion must freeze.
func (q *Queue) Dispatch(ctx context.Context) {
	if !q.members.Ready() {
		return
	}
	for n := range q.due {
		delete(q.due, n)
		if !q.sending[n] && !n.Offline() && len(q.Queued(n)) > 0 && q.frozen == "" {
			q.send(ctx, n)
		}
	}
}

func (q *Queue) send(ctx context.Context, n *members.Node) {
	c, agent := q.connections[n], n.Agent
	batch := make([]core.ChunkID, 0, min(len(c.queued), batchSize))
	for id := range c.queued {
		if len(batch) == batchSize {
			break
		}
		batch = append(batch, id)
	}
	q.sending[n] = true
	q.loop.Jobs.Go(func() {
		err := agent.Delete(ctx, batch)
		if err != nil {
			pace.Sleep(ctx, retryAfter)
		}
		q.loop.Lock()
		defer q.loop.Unlock()
		if err == nil && q.connections[n] == c {
			for _, id := range batch {
				delete(c.queued, id)
			}
			q.OnDeleted()
		}
		delete(q.sending, n)
		q.Schedule(n)
	})
}
