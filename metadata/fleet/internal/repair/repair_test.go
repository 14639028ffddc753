package repair_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/fleettest"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/locations"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/members"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/repair"
)

// tier answers every request for a proof with err.
type tier struct {
	repair.Restorer
	err error
}

func (t *tier) Confirm(context.Context, core.DurableCopy, core.Chunk, bool) error { return t.err }

func run(b *fleettest.Bed, s *repair.Scheduler) {
	for range 10 {
		s.Tick()
		s.Dispatch(b.Context())
		b.Pass(time.Minute)
	}
}

func TestLanesBoundTheJobsOnANode(t *testing.T) {
	fleettest.Run(t, func(b *fleettest.Bed) {
		s, source, target := b.Repairs(b.Cache(), nil), b.Join(1, 100), b.Join(2, 100)
		v := b.Put(6, fleettest.File(2), source)
		s.Dispatch(b.Context())
		fleettest.Want(b, "jobs in all, on the source and on the target", [3]int{s.Running, s.JobsOn(source), s.JobsOn(target)}, [3]int{2, 2, 2})
		run(b, s)
		fleettest.Want(b, "RepairedBytes", s.RepairedBytes, v.Size)
		fleettest.Want(b, "jobs left", s.Running+s.JobsOn(source)+s.JobsOn(target), 0)
	})
}

func TestATrimDeletesNothingIfItsGroundsChange(t *testing.T) {
	fleettest.Run(t, func(b *fleettest.Bed) {
		s := b.Repairs(b.Cache(), nil)
		v := b.Put(1, fleettest.File(1), b.Join(1, 100), b.Join(2, 100))
		s.Dispatch(b.Context())
		fleettest.Want(b, "trims", s.Running, 1)
		b.Index.Amend(v.ID, fleettest.File(2))
		run(b, s)
		fleettest.Want(b, "deletions and copies", b.Deletions.Busy() || s.RepairedBytes > 0, false)
	})
}

func TestTheLastReplicaNeedsAProof(t *testing.T) {
	fleettest.Run(t, func(b *fleettest.Bed) {
		durable, trashed := &tier{err: errors.New("no answer")}, fleettest.DurableFile(1)
		trashed.Role = locations.Spare
		s := b.Repairs(b.Cache(), durable)
		c := b.Put(1, trashed, b.Join(1, 100)).Chunks[0]
		run(b, s)
		fleettest.Want(b, "replicas with no proof", c.Live(), 1)
		durable.err = nil
		run(b, s)
		fleettest.Want(b, "replicas after it", c.Live(), 0)
	})
}

func TestAWaitEndsWhenItIsMet(t *testing.T) {
	fleettest.Run(t, func(b *fleettest.Bed) {
		s, avoided := b.Repairs(b.Cache(), nil), b.Join(1, 100)
		c := b.Put(1, fleettest.File(1), avoided).Chunks[0]
		w := s.Want(c, 1, []*members.Node{avoided}, core.FrontEnd())
		fleettest.Want(b, "waits", len(s.Waits()), 1)
		b.Index.AddReplica(c, b.Join(2, 100))
		fleettest.Want(b, "the result", w.Await(b.Context()), nil)
	})
}

func TestAnOwnersExcessIsShed(t *testing.T) {
	fleettest.Run(t, func(b *fleettest.Bed) {
		s, n, other := b.Repairs(b.Cache(), nil), b.Join(1, 100), b.Join(2, 100)
		b.Put(4, fleettest.File(1), n)
		report := n.Report
		report.Excess = fleettest.ChunkSize
		b.Members.Heartbeat(n, report)
		s.UpdateShedding(n, false)
		run(b, s)
		fleettest.Want(b, "replicas on each", [2]int{len(b.Index.HeldBy(n)), len(b.Index.HeldBy(other))}, [2]int{3, 1})
		fleettest.Want(b, "ShedBytes", n.ShedBytes, 0)
	})
}
