package locations_test

import (
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/fleettest"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/locations"
)

func TestAnAbsentHolderCountsUnlessTheFileIsPinned(t *testing.T) {
	fleettest.Run(t, func(b *fleettest.Bed) {
		stays, leaves := b.Join(1, 4), b.Join(2, 4)
		plain := b.Put(1, fleettest.File(2), stays, leaves).Chunks[0]
		pinned := b.Put(1, locations.Terms{Replicas: 2, Pinned: true}, stays, leaves).Chunks[0]
		b.Leave(leaves)
		fleettest.Want(b, "the plain file", plain.Tally(), locations.Tally{Live: 1, Counted: 2, Need: 2, Keep: 2})
		fleettest.Want(b, "the pinned file", pinned.Tally(), locations.Tally{Live: 1, Counted: 1, Need: 2, Keep: 2})
		fleettest.Want(b, "under-replicated", b.Index.Counts.ChunksUnderReplicated, 2)
	})
}

func TestASharedChunkLastsAsLongAsAnyVersionOrReference(t *testing.T) {
	fleettest.Run(t, func(b *fleettest.Bed) {
		n := b.Join(1, 4)
		first, second := b.Put(1, fleettest.File(1), n), b.Describe(1)
		second.Chunks[0] = first.Chunks[0].Chunk
		b.Index.Put(second, fleettest.File(1))
		retained := b.Index.Retain(second.ID)
		b.Index.Drop(first.ID)
		b.Index.Drop(second.ID)
		fleettest.Want(b, "deletions while it is read", len(b.Deletions.Queued(n)), 0)
		b.Index.Release(retained)
		fleettest.Want(b, "deletions", len(b.Deletions.Queued(n)), 1)
		fleettest.Want(b, "entries left", len(b.Index.Chunks)+len(b.Index.Versions)+len(b.Index.HeldBy(n)), 0)
		fleettest.Want(b, "Counts", b.Index.Counts, locations.Counts{})
	})
}

func TestADamagedReplicaStaysUntilTheChunkIsWhole(t *testing.T) {
	fleettest.Run(t, func(b *fleettest.Bed) {
		bad, good := b.Join(1, 4), b.Join(2, 4)
		v := b.Put(1, fleettest.File(1), bad)
		b.Index.MarkBad(v.Chunks[0], bad, true)
		fleettest.Want(b, "deletions of the last replica", len(b.Deletions.Queued(bad)), 0)
		fleettest.Want(b, "reported as lost", b.Index.TakeLossChanges()[v.ID], true)
		b.Index.AddReplica(v.Chunks[0], good)
		fleettest.Want(b, "deletions", len(b.Deletions.Queued(bad)), 1)
	})
}

func TestEachShardNeedsAHolderOfItsOwn(t *testing.T) {
	fleettest.Run(t, func(b *fleettest.Bed) {
		one, two, three := b.Join(1, 4), b.Join(2, 4), b.Join(3, 4)
		v := b.Put(2, fleettest.File(2), one)
		b.Index.AddParity(v.ID, core.Code{Data: 2, Parity: 1}, b.Describe(1).Chunks)
		first, second := v.Chunks[0], v.Chunks[1]
		b.Index.AddReplica(v.Coding.Chunks[0], three)
		fleettest.Want(b, "the need of a shard that shares its holder", second.Tally().Need, 2)
		b.Index.AddReplica(second, two)
		fleettest.Want(b, "its surplus once it has its own", second.Tally().Surplus(), 1)
		b.Leave(one)
		fleettest.Want(b, "can be rebuilt from two", first.CanRebuild(), true)
		b.Leave(two)
		fleettest.Want(b, "out of reach, and lost", [2]bool{b.Index.OutOfReach(first), b.Index.IsLost(first)}, [2]bool{true, false})
	})
}
