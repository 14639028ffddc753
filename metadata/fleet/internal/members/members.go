// Package members knows which benefactors there are, whether they are online,
// and how much room and speed they have. It does not know what they hold.
package members

import (
	"context"
	"maps"
	"math/rand/v2"
	"net"
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/ticket"
	"github.com/gleaner-grid/gleaner/internal/strategy/placement"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/loop"
)

// StartupWait is how long after a start clients wait for known benefactors to reconnect.
const StartupWait = 5 * time.Second

// Events tell the other parts of changes.
type Events struct {
	StateChanged, Forgotten func(*Node)
	// BecameReady is called when Set.Ready becomes true, and AllKnown when
	// Set.AllKnown does.
	BecameReady, AllKnown func()
}

// Set is all the benefactors. Its invariants:
//   - One identity has one connection at a time, and an online node is connected.
//   - Online lists exactly the nodes in that state.
//   - AllKnown is true exactly when every node is Known.
//   - A node's Free is its reported free space less Incoming, or 0 while it is emptying.
type Set struct {
	On      Events
	Random  *rand.Rand
	Started time.Time
	// Nodes, Online and Space are for other packages to read. Space is the
	// capacity of the online nodes that take replicas.
	Nodes  map[core.NodeID]*Node
	Online []*Node
	Space  core.Bytes

	loop  *loop.Loop
	key   ticket.Key
	grace time.Duration
	// places is Online in the form that package placement takes.
	places []*placement.Node
	// unknown counts the nodes that are not Known, and lastArrival is when such a node last came online.
	unknown     int
	lastArrival time.Time
	ready       chan struct{}
	// stripes and receptions count the stripes and single receivers handed out,
	// so that each begins at a different node.
	stripes, receptions int
}

// New returns an empty set. grace is how long an offline node stays Absent.
func New(l *loop.Loop, key ticket.Key, grace time.Duration) *Set {
	return &Set{
		loop: l, key: key, grace: grace, Started: time.Now(), Nodes: map[core.NodeID]*Node{},
		Random: rand.New(rand.NewPCG(rand.Uint64(), 0)), ready: make(chan struct{}),
	}
}

func (s *Set) add(id core.NodeID) *Node {
	s.Nodes[id] = &Node{
		Node: placement.Node{ID: id}, Key: ticket.NodeKey(s.key, id), Since: time.Now(),
		Known: true, Shedding: map[core.ChunkID]core.Bytes{},
	}
	return s.Nodes[id]
}

// Expect adds a benefactor that joined before this start.
func (s *Set) Expect(id core.NodeID, name string, hasDeparted bool) {
	n := s.add(id)
	n.Name, n.Known = name, hasDeparted
	if hasDeparted {
		n.State = Departed
	} else {
		s.unknown++
	}
}

// Start begins the wait for expected benefactors. They could not connect while
// the versions were being loaded, which in a large store outlasts StartupWait.
func (s *Set) Start() {
	s.Started = time.Now()
	for _, n := range s.Nodes {
		if !n.Known {
			n.Since = s.Started
		}
	}
}

// Connect admits a benefactor. It is not online until SetOnline.
func (s *Set) Connect(id core.NodeID, name, addr, domain string, report Heartbeat, agent Agent) (*Node, error) {
	n := s.Nodes[id]
	if n == nil {
		n = s.add(id)
	} else if n.Connected {
		return nil, fault.New(fault.Conflict, "benefactor %q is connected already, from %s; if this folder is a copy of its folder, empty it and join anew", n.Name, n.Addr)
	}
	n.Name, n.Addr, n.Domain, n.Report, n.Connected, n.Agent = name, addr, domain, report, true, agent
	n.Host, _, _ = net.SplitHostPort(addr)
	n.updateFree()
	return n, nil
}

// SetOnline brings a node online. Call it after the node's first whole
// inventory.
func (s *Set) SetOnline(n *Node) {
	n.suspectUntil = time.Time{}
	if !n.Known {
		s.lastArrival = time.Now()
	}
	s.setState(n, Online)
	s.markKnown(n)
}

// Heartbeat takes a node's report, and tells whether it has gained room.
func (s *Set) Heartbeat(n *Node, h Heartbeat) (moreRoom bool) {
	was := n.Report
	if !n.Offline() && !n.Emptying() {
		s.Space += h.Used + h.Free - was.Used - was.Free
	}
	n.Report = h
	n.updateFree()
	return h.Used < was.Used || h.Space > was.Space || h.Free > was.Free+core.MiB
}

// Disconnect takes a node offline.
func (s *Set) Disconnect(n *Node, why error) {
	n.Connected, n.Agent = false, nil
	if !n.Offline() {
		s.setState(n, Absent)
		s.loop.Log.Warn().Str("node", n.Name).Str("addr", n.Addr).AnErr("reason", why).Msg("benefactor offline")
	}
}

// Forget removes a node that is not connected.
func (s *Set) Forget(id core.NodeID) error {
	n := s.Nodes[id]
	if n == nil {
		return nil
	} else if n.Connected {
		return fault.New(fault.Conflict, "benefactor %q is online; drain it and stop it first, or revoke it", n.Name)
	}
	s.setState(n, Departed)
	s.On.Forgotten(n)
	delete(s.Nodes, id)
	s.markKnown(n)
	return nil
}

func (s *Set) setState(n *Node, state State) {
	n.State = state
	if state != Departed {
		n.Since = time.Now()
	}
	s.Online = slices.DeleteFunc(slices.Collect(maps.Values(s.Nodes)), (*Node).Offline)
	s.places = Places(s.Online)
	s.measureSpace()
	s.On.StateChanged(n)
}

func (s *Set) markKnown(n *Node) {
	if n.Known {
		return
	}
	n.Known = true
	s.unknown--
	if s.AllKnown() {
		s.updateReady()
		s.On.AllKnown()
	}
}

// AllKnown is false while a benefactor may still come with replicas that nobody knows of.
func (s *Set) AllKnown() bool { return s.unknown == 0 }

// Tick makes the changes that come with time, and returns the nodes that have just departed.
func (s *Set) Tick() (departed []*Node) {
	for _, n := range s.Nodes {
		grace := s.grace
		if !n.Known { // while others still arrive, it may only be waiting its turn
			grace = max(grace, StartupWait, s.lastArrival.Add(StartupWait).Sub(n.Since))
		}
		if n.State == Absent && !n.Connected && time.Since(n.Since) >= grace {
			s.setState(n, Departed)
			s.markKnown(n)
			departed = append(departed, n)
		}
	}
	s.updateReady()
	s.measureSpace()
	return departed
}

func (s *Set) updateReady() {
	if !s.Ready() && (s.AllKnown() || time.Since(s.Started) >= StartupWait) {
		close(s.ready)
		s.On.BecameReady()
	}
}

// Ready reports that all nodes are known, or that StartupWait is over. It needs no lock.
func (s *Set) Ready() bool {
	select {
	case <-s.ready:
		return true
	default:
		return false
	}
}

// AwaitReady waits until Ready is true. It is called without the lock.
func (s *Set) AwaitReady(ctx context.Context) error {
	select {
	case <-s.ready:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (s *Set) measureSpace() {
	s.Space = 0
	for _, n := range s.Online {
		if !n.Emptying() {
			s.Space += n.Report.Used + n.Report.Free
		}
	}
}

// ErrFull is the error for a write that finds no room.
func ErrFull() error {
	return fault.New(fault.Full, "the benefactors are full; delete files, empty the trash, remove pins or add a benefactor")
}

// Free returns the room on the online nodes.
func (s *Set) Free() (free core.Bytes) {
	for _, n := range s.Online {
		free += n.Free
	}
	return free
}

// UsedAbove returns by how much the use of Space exceeds a share of it. That may be negative.
func (s *Set) UsedAbove(share float64) core.Bytes {
	return s.Space - s.Free() - core.Bytes(share*float64(s.Space))
}

// Serves reports whether a connected node has this address.
func (s *Set) Serves(addr string) bool {
	for _, n := range s.Nodes {
		if n.Connected && n.Addr == addr {
			return true
		}
	}
	return false
}

// JustLeft returns the nodes that went offline within a minute, which outlasts any wait for one that does not answer.
func (s *Set) JustLeft() (ids []core.NodeID) {
	if len(s.Online) == len(s.Nodes) {
		return nil
	}
	for _, n := range s.Nodes {
		if !n.Connected && time.Since(n.Since) < time.Minute {
			ids = append(ids, n.ID)
		}
	}
	return ids
}
