package members_test

import (
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/fleettest"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/members"
)

func TestANodeDepartsAfterTheGracePeriod(t *testing.T) {
	fleettest.Run(t, func(b *fleettest.Bed) {
		n := b.Join(1, 4)
		b.Leave(n)
		fleettest.Want(b, "nodes online", len(b.Members.Online), 0)
		fleettest.Want(b, "nodes that just left", len(b.Members.JustLeft()), 1)
		b.Pass(fleettest.Grace - time.Second)
		fleettest.Want(b, "early departures", len(b.Members.Tick()), 0)
		b.Pass(time.Second)
		fleettest.Want(b, "departures", len(b.Members.Tick()), 1)
		fleettest.Want(b, "repeated departures", len(b.Members.Tick()), 0)
		fleettest.Want(b, "the state after a return", b.Join(1, 4).State, members.Online)
	})
}

func TestReadyDoesNotWaitForEveryNode(t *testing.T) {
	fleettest.Run(t, func(b *fleettest.Bed) {
		b.Members.Expect(core.NodeID{1}, "early", false)
		b.Members.Expect(core.NodeID{2}, "late", false)
		b.Join(1, 4)
		fleettest.Want(b, "Ready at first", b.Members.Ready(), false)
		b.Pass(members.StartupWait)
		b.Members.Tick()
		fleettest.Want(b, "Ready and AllKnown", [2]bool{b.Members.Ready(), b.Members.AllKnown()}, [2]bool{true, false})
		fleettest.Want(b, "the error of Forget", b.Members.Forget(core.NodeID{2}), nil)
		fleettest.Want(b, "AllKnown", b.Members.AllKnown(), true)
		fleettest.Want(b, "Forget of a connected node", fault.KindOf(b.Members.Forget(core.NodeID{1})), fault.Conflict)
	})
}

func TestFreeSpaceAllowsForReplicasOnTheirWay(t *testing.T) {
	fleettest.Run(t, func(b *fleettest.Bed) {
		n := b.Join(1, 4)
		space := n.Free
		n.BeginReplica(core.MiB)
		b.Members.Heartbeat(n, n.Report)
		fleettest.Want(b, "Free during a write", n.Free, space-core.MiB)
		n.EndReplica(core.MiB, false)
		fleettest.Want(b, "Free after it failed", n.Free, space)
		n.SetDraining(true)
		fleettest.Want(b, "Free while draining", n.Free, 0)
	})
}

func TestASuspectNodeIsRankedLastForAWhile(t *testing.T) {
	fleettest.Run(t, func(b *fleettest.Bed) {
		fast, slow := b.Join(1, 4), b.Join(2, 4)
		fast.ObserveDownload(100*core.MiB, time.Second)
		slow.ObserveDownload(10*core.MiB, time.Second)
		fast.Suspect()
		nodes := []*members.Node{fast, slow}
		b.Members.Rank(nodes)
		fleettest.Want(b, "the first", nodes[0].ID, slow.ID)
		b.Pass(time.Minute)
		b.Members.Rank(nodes)
		fleettest.Want(b, "the first, later", nodes[0].ID, fast.ID)
		first, second := b.Members.Receivers(1), b.Members.Receivers(1)
		fleettest.Want(b, "single receivers take turns", first[0] != second[0], true)
	})
}
