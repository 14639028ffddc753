package access_test

import (
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/access"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/fetch"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/fleettest"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/members"
)

// withClients runs a test without the lock, which refs and drafts take themselves.
func withClients(t *testing.T, test func(*fleettest.Bed, *access.Clients, []*members.Node)) {
	fleettest.Run(t, func(b *fleettest.Bed) {
		b.Index.HasTier = false
		k := b.Cache()
		s := b.Repairs(k, nil)
		f := fetch.New(b.Loop, b.Members, b.Index, b.Deletions, k, s, nil, 1)
		b.Loop.Unlock()
		defer b.Loop.Lock()
		clients := &access.Clients{Loop: b.Loop, Members: b.Members, Index: b.Index, Deletions: b.Deletions, Cache: k, Repairs: s, Fetches: f}
		test(b, clients, []*members.Node{b.Join(1, 10), b.Join(2, 10)})
	})
}

func TestAReleasedDraftGivesBackAllItsSpace(t *testing.T) {
	withClients(t, func(b *fleettest.Bed, clients *access.Clients, nodes []*members.Node) {
		d, err := clients.Draft(b.Context(), access.Plan{ID: b.Describe(0).ID, Replicas: 2, Width: 2, ChunkSize: core.MiB, Announced: 3 * core.MiB})
		fleettest.Want(b, "the error of Draft", err, nil)
		_, targets, err := d.Place(core.FrontEnd(), core.Chunk{Length: core.MiB})
		fleettest.Want(b, "the error of Place", err, nil)
		fleettest.Want(b, "targets", len(targets), 2)
		fleettest.Want(b, "Reserved", clients.Reserved, 4*core.MiB)
		d.Release()
		fleettest.Want(b, "space set aside", clients.Reserved+nodes[0].Incoming+nodes[1].Incoming, 0)
		fleettest.Want(b, "deletions of what may have arrived", len(b.Deletions.Queued(nodes[0])), 1)
		_, _, err = d.Place(core.FrontEnd(), core.Chunk{Length: core.MiB})
		fleettest.Want(b, "Place after Release", fault.KindOf(err), fault.Interrupted)
	})
}

func TestARefGivesTicketsOnlyForItsVersion(t *testing.T) {
	withClients(t, func(b *fleettest.Bed, clients *access.Clients, nodes []*members.Node) {
		v, other := b.Put(4, fleettest.File(2), nodes...), b.Put(1, fleettest.File(2), nodes...)
		ref := clients.Retain(v.ID)
		b.Index.Drop(v.ID)
		holders, _ := ref.Locate(b.Context(), core.FrontEnd(), v.Chunks[0].ID, nil)
		fleettest.Want(b, "holders", len(holders), 2)
		_, err := ref.Locate(b.Context(), core.FrontEnd(), other.Chunks[0].ID, nil)
		fleettest.Want(b, "Locate of another file's chunk", fault.KindOf(err), fault.Permission)
		senders := ref.Senders(ranges.Of(0, v.Size), 2)
		fleettest.Want(b, "the senders' shares", [2]core.Bytes{senders[0].Bytes, senders[1].Bytes}, [2]core.Bytes{v.Size / 2, v.Size / 2})
	})
}

func TestAComplaintIsCheckedBeforeAHolderIsDropped(t *testing.T) {
	withClients(t, func(b *fleettest.Bed, clients *access.Clients, nodes []*members.Node) {
		v, corrupt := b.Put(1, fleettest.File(2), nodes...), fault.New(fault.Corrupt, "bad block")
		fleettest.AgentOf(nodes[0]).Verdict = corrupt
		holders, _ := clients.Retain(v.ID).Locate(b.Context(), core.FrontEnd(), v.Chunks[0].ID, []core.Failure{{Node: nodes[0].ID, Err: corrupt}, {Node: nodes[1].ID, Err: corrupt}})
		fleettest.Want(b, "holders", len(holders), 1)
		fleettest.Want(b, "the holder", holders[0].Node, nodes[1].ID)
		fleettest.Want(b, "its checks", fleettest.AgentOf(nodes[1]).Verified, 1)
	})
}
