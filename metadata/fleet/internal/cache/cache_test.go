package cache_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/fleettest"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/locations"
)

func wantResidencies(b *fleettest.Bed, v *locations.Version, want ...locations.Residency) {
	b.Helper()
	for i, c := range v.Chunks {
		fleettest.Want(b, fmt.Sprint("the residency of chunk ", i), c.Residency, want[min(i, len(want)-1)])
	}
}

func TestOnlyEvictableFilesThatNobodyReadsAreEvicted(t *testing.T) {
	fleettest.Run(t, func(b *fleettest.Bed) {
		k, n, pinned := b.Cache(), b.Join(1, 8), fleettest.DurableFile(1)
		pinned.Pinned = true
		kept := []*locations.Version{b.Put(2, fleettest.File(1), n), b.Put(2, pinned, n), b.Index.Retain(b.Put(2, fleettest.DurableFile(1), n).ID)}
		victim := b.Put(2, fleettest.DurableFile(1), n)
		b.Deletions.Freeze("a test")
		fleettest.Want(b, "a round while frozen", k.Evict(), false)
		wantResidencies(b, victim, locations.Resident)
		b.Deletions.Thaw()
		fleettest.Want(b, "a round", k.Evict(), true)
		wantResidencies(b, victim, locations.Evicted)
		for _, v := range kept {
			wantResidencies(b, v, locations.Resident)
		}
	})
}

func TestTheOldestFileIsEvictedFromItsEndInOneRound(t *testing.T) {
	fleettest.Run(t, func(b *fleettest.Bed) {
		k, n := b.Cache(), b.Join(1, 8)
		old, recent := b.Put(6, fleettest.DurableFile(1), n), b.Put(2, fleettest.DurableFile(1), n)
		k.Evict()
		fleettest.Want(b, "the round goes on until its replicas are gone", k.Evict(), true)
		wantResidencies(b, old, locations.Resident, locations.Resident, locations.Evicted)
		wantResidencies(b, recent, locations.Resident)
		fleettest.Want(b, "EvictedBytes", k.EvictedBytes, 4*fleettest.ChunkSize)
	})
}

func TestFilesAreThinnedFirstAndRegrowWhenThereIsRoom(t *testing.T) {
	fleettest.Run(t, func(b *fleettest.Bed) {
		k := b.Cache()
		v := b.Put(4, fleettest.DurableFile(2), b.Join(1, 4), b.Join(2, 4))
		k.Evict()
		wantResidencies(b, v, locations.Thinned)
		b.Join(3, 100)
		b.Pass(time.Minute)
		k.Tick()
		wantResidencies(b, v, locations.Resident)
	})
}
