package fleet

import (
	"net/netip"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/security/ticket"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/locations"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/loop"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/members"
)

// Hello is how a benefactor introduces itself.
type Hello struct {
	ID                 core.NodeID
	Name, Addr, Domain string
	// Draining is the operator's standing order for it.
	Draining  bool
	Heartbeat Heartbeat
}

// Heartbeat is a benefactor's report of its state.
type Heartbeat members.Heartbeat

// Expect announces a benefactor that joined before this start.
func (f *Fleet) Expect(id core.NodeID, name string, hasDeparted bool) {
	f.loop.Do(func() { f.members.Expect(id, name, hasDeparted) })
}

// Connection is the fleet's link to one benefactor, which is online from the
// end of its first inventory until Close.
type Connection struct {
	fleet *Fleet
	node  *members.Node
}

// Connect admits a benefactor. One identity has one connection at a time.
func (f *Fleet) Connect(h Hello, agent Agent) (*Connection, error) {
	f.loop.Lock()
	defer f.loop.Unlock()
	n, err := f.members.Connect(h.ID, h.Name, h.Addr, h.Domain, members.Heartbeat(h.Heartbeat), agent)
	if err != nil {
		return nil, err
	}
	n.SetDraining(h.Draining)
	f.deletions.Connect(n)
	f.index.BeginInventory(n)
	return &Connection{f, n}, nil
}

// TicketKey returns the key with which the benefactor checks tickets.
func (c *Connection) TicketKey() ticket.Key { return c.node.Key }

// Heartbeat takes the benefactor's latest state.
func (c *Connection) Heartbeat(h Heartbeat) {
	f, n := c.fleet, c.node
	f.loop.Lock()
	defer f.loop.Unlock()
	wasEmptying := n.Emptying()
	if moreRoom := f.members.Heartbeat(n, members.Heartbeat(h)); moreRoom {
		f.repairs.RetryBlocked()
	}
	f.repairs.UpdateShedding(n, wasEmptying)
	f.loop.Wake()
}

// Inventory takes one batch of the list of what the benefactor holds. Only the
// last batch shows what it has lost: a list that breaks off proves nothing.
func (c *Connection) Inventory(ids []core.ChunkID, last bool) {
	f, n := c.fleet, c.node
	var foreign []core.Era
	f.loop.Lock()
	name, first := n.Name, f.index.InInventory(n)
	for _, id := range ids {
		switch chunk := f.index.Chunks[id]; {
		case f.deletions.Queued(n)[id]:
		case chunk == nil:
			if newEra := f.deletions.Orphan(n, id); newEra && f.opts.Foreign != nil {
				foreign = append(foreign, id.Upload().Era())
			}
		case chunk.Unseen() && f.index.Imported(chunk) != nil: // its checksum was lost in a crash
			f.deletions.Add(n, id)
		case first && !f.index.IsDamaged(chunk, n): // a later list may be stale
			if chunk.Residency == locations.Evicted && !chunk.IsOn(n) {
				f.cache.Arrived(chunk)
			}
			f.index.AddReplica(chunk, n)
		}
	}
	returned := first && last && n.State == members.Departed
	if first && last {
		lost := f.index.EndInventory(n, true)
		f.members.SetOnline(n)
		f.deletions.Schedule(n)
		f.repairs.UpdateShedding(n, n.Emptying())
		f.opts.Log.Info().Str("node", n.Name).Str("addr", n.Addr).Int("replicas", len(f.index.HeldBy(n))).Int("lost", lost).Msg("benefactor online")
	}
	f.loop.Unlock()
	for _, era := range foreign {
		f.opts.Foreign(name, era)
	}
	if returned {
		f.opts.Departed(n.ID, false)
	}
}

// Close takes the benefactor offline. Its replicas are remembered.
func (c *Connection) Close(why error) {
	c.fleet.loop.Do(func() {
		c.fleet.deletions.Disconnect(c.node)
		c.fleet.index.EndInventory(c.node, false)
		c.fleet.members.Disconnect(c.node, why)
	})
}

// Drain has every replica moved off a benefactor, or calls that off.
func (f *Fleet) Drain(id core.NodeID, draining bool) {
	f.loop.Lock()
	defer f.loop.Unlock()
	if n := f.members.Nodes[id]; n != nil {
		wasEmptying := n.Emptying()
		n.SetDraining(draining)
		f.repairs.UpdateShedding(n, wasEmptying)
	}
}

// Forget gives up a benefactor that is not connected, and repairs what it held
// at once. Should it return, it is new, and its replicas count again.
func (f *Fleet) Forget(id core.NodeID) error {
	return loop.Get(f.loop, func() error { return f.members.Forget(id) })
}

// Observe notes how many bytes a benefactor sent to a client, and how long it
// was busy sending them.
func (f *Fleet) Observe(id core.NodeID, sent core.Bytes, busy time.Duration) {
	f.loop.Lock()
	defer f.loop.Unlock()
	if n := f.members.Nodes[id]; n != nil {
		n.ObserveDownload(sent, busy)
	}
}

// Receivers returns up to width benefactors to take an upload from a client.
func (f *Fleet) Receivers(width int) []core.NodeID {
	return loop.Get(f.loop, func() []core.NodeID { return f.members.Receivers(width) })
}

// Online counts the benefactors that are online.
func (f *Fleet) Online() int { return loop.Get(f.loop, func() int { return len(f.members.Online) }) }

// Serves reports whether a benefactor's chunk service is at addr.
func (f *Fleet) Serves(addr netip.AddrPort) bool {
	return loop.Get(f.loop, func() bool { return f.members.Serves(addr.String()) })
}

// JustLeft returns the benefactors that went offline within the last minute.
func (f *Fleet) JustLeft() []core.NodeID { return loop.Get(f.loop, f.members.JustLeft) }
