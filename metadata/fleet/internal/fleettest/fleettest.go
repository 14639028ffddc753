// Package fleettest assembles the lowest parts of a fleet, so that each part can be
// tested without those above it. Nothing runs by itself.
package fleettest

import (
	"context"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/chunk/chunkstore"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/security/ticket"
	"github.com/gleaner-grid/gleaner/internal/strategy/evict"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/cache"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/deletion"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/locations"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/loop"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/members"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/repair"
)

// The settings of a Bed.
const (
	Grace     = 10 * time.Minute
	ChunkSize = core.MiB
)

// Era is the only one that a Bed knows.
func Era() core.Era { return core.Era{1} }

// Bed is members, a deletion queue and an index. The test holds its lock, except in Pass.
type Bed struct {
	*testing.T
	Loop      *loop.Loop
	Members   *members.Set
	Deletions *deletion.Queue
	Index     *locations.Index
	serial    uint64
}

// Run runs a test in fake time.
func Run(t *testing.T, test func(*Bed)) {
	synctest.Test(t, func(t *testing.T) {
		b := &Bed{T: t, Loop: &loop.Loop{Woken: make(chan struct{}, 1), Log: zerolog.Nop()}}
		b.Members = members.New(b.Loop, ticket.Key("key"), Grace)
		b.Deletions = deletion.New(b.Loop, b.Members, func(e core.Era) bool { return e == Era() }, nil)
		b.Index = locations.New(b.Members, b.Deletions)
		b.Index.HasTier = true
		b.Members.On = members.Events{StateChanged: b.Index.ReviewNode, Forgotten: b.Index.Forget, BecameReady: b.Index.ReviewPinned, AllKnown: b.Index.ReviewAll}
		b.Deletions.OnAdd, b.Deletions.OnDeleted = b.Index.Uncount, func() {}
		b.Index.On = locations.Events{Reviewed: func(*locations.Chunk, locations.Tally) {}, Discarded: func(*locations.Chunk) {}, TermsChanged: func(*locations.Version, bool) {}}
		b.Loop.Do(func() { test(b) })
	})
}

// Pass lets time go by, and jobs run.
func (b *Bed) Pass(d time.Duration) {
	b.Loop.Unlock()
	defer b.Loop.Lock()
	time.Sleep(d)
	synctest.Wait()
}

// Want ends the test unless got equals want.
func Want[T comparable](b *Bed, what string, got, want T) {
	b.Helper()
	if got != want {
		b.Fatalf("%s = %v, want %v", what, got, want)
	}
}

// Agent records the orders to verify and to delete. The lock is not held during them.
type Agent struct {
	members.Agent
	Verdict           error
	Verified, Deleted int
}

// Verify gives the Verdict.
func (a *Agent) Verify(context.Context, core.Chunk) error {
	a.Verified++
	return a.Verdict
}

// Delete succeeds.
func (a *Agent) Delete(_ context.Context, ids []core.ChunkID) error {
	a.Deleted += len(ids)
	return nil
}

// Copy succeeds.
func (*Agent) Copy(context.Context, core.Chunk, []core.Holder, bool) error { return nil }

// AgentOf returns the Agent of a node that has joined.
func AgentOf(n *members.Node) *Agent { return n.Agent.(*Agent) }

// Join brings a benefactor online, with room for so many chunks.
func (b *Bed) Join(number byte, chunks int) *members.Node {
	space := core.Bytes(chunks) * chunkstore.Footprint(ChunkSize)
	n, err := b.Members.Connect(core.NodeID{number}, "desk", fmt.Sprintf("desk%d.invalid:1", number), "", members.Heartbeat{Space: space, Free: space}, &Agent{})
	Want(b, "the error of Connect", err, nil)
	b.Deletions.Connect(n)
	b.Members.SetOnline(n)
	b.Members.Tick()
	return n
}

// Leave takes a benefactor offline.
func (b *Bed) Leave(n *members.Node) {
	b.Deletions.Disconnect(n)
	b.Members.Disconnect(n, nil)
}

// Describe returns a new version.
func (b *Bed) Describe(chunks int) core.Version {
	b.serial++
	v := core.Version{ID: Era().Version(b.serial), Size: core.Bytes(chunks) * ChunkSize}
	for i := range chunks {
		v.Chunks = append(v.Chunks, core.Chunk{ID: v.ID.Chunk(uint32(i)), Offset: core.Bytes(i) * ChunkSize, Length: ChunkSize, Sum: 1})
	}
	return v
}

// Put adds a version, with a replica of each chunk on the nodes given.
func (b *Bed) Put(chunks int, terms locations.Terms, on ...*members.Node) *locations.Version {
	content := b.Describe(chunks)
	b.Index.Put(content, terms)
	v := b.Index.Versions[content.ID]
	for _, c := range v.Chunks {
		for _, n := range on {
			n.BeginReplica(c.Footprint())
			n.EndReplica(c.Footprint(), true)
			b.Index.AddReplica(c, n)
		}
	}
	return v
}

// Cache adds a cache that evicts from 90% of the space down to 50%.
func (b *Bed) Cache() *cache.Cache {
	k := cache.New(b.Loop, b.Members, b.Index, b.Deletions, cache.Config{
		Policy: evict.LRU, HighWater: 0.9, LowWater: 0.5,
		StartRecalls: func() {}, Recalling: func() bool { return false }, UnreadBytes: func() core.Bytes { return 0 },
	})
	b.Index.On.TermsChanged = k.TermsChanged
	return k
}

// Repairs adds a scheduler.
func (b *Bed) Repairs(k *cache.Cache, tier repair.Restorer) *repair.Scheduler {
	s := repair.New(b.Loop, b.Members, b.Index, b.Deletions, k, repair.Config{Era: Era(), Patience: time.Minute, Durable: tier})
	b.Index.On.Reviewed = s.Reviewed
	return s
}

// File returns the terms of a file that only benefactors have.
func File(replicas int) locations.Terms { return locations.Terms{Replicas: replicas} }

// DurableFile returns the terms of a file that the durable tier has too.
func DurableFile(replicas int) locations.Terms {
	return locations.Terms{Replicas: replicas, Durable: &core.DurableCopy{Object: "object"}}
}
