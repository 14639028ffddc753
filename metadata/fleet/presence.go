package fleet

import (
	"maps"
	"net"
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/ticket"
)

// Hello is how a benefactor introduces itself.
type Hello struct {
	ID     core.NodeID
	Name   string
	Addr   string
	Domain string
	// Draining is the operator's standing order for it.
	Draining  bool
	Heartbeat Heartbeat
}

// Heartbeat is a benefactor's state.
type Heartbeat struct {
	Space, Used, Free core.Bytes
	// Leaving is a process that stops, and Withdrawing an owner who wants
	// everything gone.
	Leaving, Withdrawing bool
	// Excess is how much the owner wants gone now.
	Excess    core.Bytes
	Throttled bool
}

// Connection is one connection of a benefactor. The benefactor is online from
// the end of its first inventory until Close.
type Connection struct {
	fleet *Fleet
	node  *node
	agent Agent
	// unconfirmed holds the remembered replicas that the inventory under way
	// has not named yet. It is nil between inventories.
	unconfirmed map[*chunk]struct{}
	// strangers holds its replicas that the metadata cannot explain, for a thaw to look at again.
	strangers map[core.ChunkID]struct{}
}

// Connect admits a benefactor. One identity has one connection at a time.
func (f *Fleet) Connect(h Hello, agent Agent) (*Connection, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	n := f.nodes[h.ID]
	if n == nil {
		n = f.addNode(h.ID)
		n.heard = true
	}
	if n.presence != nil {
		return nil, fault.New(fault.Conflict, "benefactor %q is connected already, from %s; if this folder is a copy of its folder, empty it and join anew", n.name, n.addr)
	}
	n.name, n.addr, n.Domain, n.draining, n.report = h.Name, h.Addr, h.Domain, h.Draining, h.Heartbeat
	n.Host, _, _ = net.SplitHostPort(h.Addr)
	n.promise(0)
	n.presence = &Connection{fleet: f, node: n, agent: agent, unconfirmed: maps.Clone(n.chunks)}
	return n.presence, nil
}

// TicketKey returns the key with which the benefactor checks tickets.
func (p *Connection) TicketKey() ticket.Key { return p.node.key }

// Heartbeat takes the benefactor's latest state.
func (p *Connection) Heartbeat(h Heartbeat) {
	f, n := p.fleet, p.node
	f.mu.Lock()
	defer f.mu.Unlock()
	if h.Used < n.report.Used || h.Space > n.report.Space || h.Free > n.report.Free+core.MiB {
		f.parked.hope = true
	}
	was := n.emptying()
	if n.attendance == online && !was {
		f.cache.space += h.Used + h.Free - n.report.Used - n.report.Free
	}
	n.report = h
	f.poke()
	f.noteWishes(n, was)
}

// Inventory takes one batch of the list of what the benefactor holds. Only the
// last batch shows what it has lost: a list that breaks off proves nothing.
func (p *Connection) Inventory(ids []core.ChunkID, last bool) {
	f, n := p.fleet, p.node
	var foreign []core.Era
	f.mu.Lock()
	for _, id := range ids {
		c := f.chunks[id]
		_, doomed := n.doomed[id]
		switch {
		case doomed:
		case c == nil:
			if f.noteOrphan(n, id) && f.opts.Foreign != nil {
				foreign = append(foreign, id.Upload().Era())
			}
		case c.Unseen() && f.imported(c) != nil: // its checksum was lost in a crash
			f.doom(n, id)
		case p.unconfirmed != nil && !f.isDamaged(c, n): // a later list may be stale
			if c.stay == evicted && !slices.Contains(c.holders, n) {
				f.welcome(c)
			}
			f.addReplica(c, n)
		}
	}
	returned := false
	if last && p.unconfirmed != nil {
		returned = n.attendance == departed
		p.endInventory()
	}
	name := n.name
	f.mu.Unlock()
	for _, era := range foreign {
		f.opts.Foreign(name, era)
	}
	if returned {
		f.opts.Departed(n.ID, false)
	}
}

func (p *Connection) endInventory() {
	f, n := p.fleet, p.node
	lost := len(p.unconfirmed)
	for c := range p.unconfirmed {
		f.removeReplica(c, n)
	}
	p.unconfirmed, n.suspect = nil, f.started
	if !n.heard {
		f.lastArrival = time.Now()
	}
	f.setAttendance(n, online)
	f.hear(n)
	f.stirDeleter(n)
	f.chooseShed(n)
	f.opts.Log.Info().Str("node", n.name).Str("addr", n.addr).Int("replicas", len(n.chunks)).Int("lost", lost).Msg("benefactor online")
}

// Close takes the benefactor offline. Its replicas are remembered.
func (p *Connection) Close(why error) {
	f, n := p.fleet, p.node
	f.mu.Lock()
	defer f.mu.Unlock()
	n.presence = nil
	clear(n.doomed) // its next inventory tells what became of them
	if n.attendance == online {
		f.setAttendance(n, absent)
		f.opts.Log.Warn().Str("node", n.name).Str("addr", n.addr).AnErr("reason", why).Msg("benefactor offline")
	}
}
