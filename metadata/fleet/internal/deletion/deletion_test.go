package deletion_test

import (
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/strategy/placement"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/fleettest"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/members"
)

func dispatch(b *fleettest.Bed) {
	b.Deletions.Dispatch(b.Context())
	b.Pass(time.Second)
}

func TestNothingIsDeletedBeforeReadyOrWhileFrozen(t *testing.T) {
	fleettest.Run(t, func(b *fleettest.Bed) {
		b.Members.Expect(core.NodeID{2}, "late", false)
		n := b.Join(1, 4)
		b.Deletions.Orphan(n, b.Describe(1).Chunks[0].ID)
		dispatch(b)
		fleettest.Want(b, "deleted before ready", fleettest.AgentOf(n).Deleted, 0)
		b.Join(2, 4)
		b.Deletions.Freeze("a test")
		dispatch(b)
		fleettest.Want(b, "deleted while frozen", fleettest.AgentOf(n).Deleted, 0)
		b.Deletions.Thaw()
		dispatch(b)
		fleettest.Want(b, "deleted", fleettest.AgentOf(n).Deleted, 1)
		fleettest.Want(b, "Busy", b.Deletions.Busy(), false)
	})
}

func TestAnOrphanOfAnUnknownEraOutlastsAThaw(t *testing.T) {
	fleettest.Run(t, func(b *fleettest.Bed) {
		n, foreign := b.Join(1, 4), core.Era{9}.Version(1)
		fleettest.Want(b, "the first is of a new era", b.Deletions.Orphan(n, foreign.Chunk(0)), true)
		fleettest.Want(b, "the second is", b.Deletions.Orphan(n, foreign.Chunk(1)), false)
		b.Deletions.Thaw()
		fleettest.Want(b, "frozen", b.Deletions.Frozen() != "", true)
		fleettest.Want(b, "unexplained and queued", [2]int{b.Deletions.Unexplained(), len(b.Deletions.Queued(n))}, [2]int{2, 0})
	})
}

func TestAQueuedReplicaDoesNotCountOrOutlastItsConnection(t *testing.T) {
	fleettest.Run(t, func(b *fleettest.Bed) {
		n := b.Join(1, 4)
		c := b.Put(1, fleettest.File(1), n).Chunks[0]
		b.Deletions.Add(n, c.ID)
		fleettest.Want(b, "live replicas", c.Live(), 0)
		request := b.Index.Request(c, nil, func(*members.Node) bool { return false })
		fleettest.Want(b, "a target for the chunk", b.Members.Choose(placement.Random, request), nil)
		b.Leave(n)
		fleettest.Want(b, "queued after a return", len(b.Deletions.Queued(b.Join(1, 4))), 0)
	})
}
