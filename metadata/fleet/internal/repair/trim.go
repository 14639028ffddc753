package repair

import (
	"context"
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/strategy/placement"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/locations"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/members"
)

// justFetchedFor is how long after an origin gave bytes to a reader they need not be read from it again.
const justFetchedFor = time.Minute

// staying returns the holders that are online and not shedding the chunk.
func staying(c *locations.Chunk) []*members.Node {
	return slices.DeleteFunc(c.LiveHolders(), func(n *members.Node) bool { return n.Sheds(c.ID) })
}

// chooseSurplus returns the holder that is least missed. For a shard, it
// returns a holder other than the shard's home, or nil while a job is running
// on the group.
func (s *Scheduler) chooseSurplus(c *locations.Chunk, keep int) *members.Node {
	g, live := c.Group(), c.LiveHolders()
	if g.Shards == nil || keep == 0 {
		return s.members.At(placement.Surplus(members.Places(live)))
	} else if slices.ContainsFunc(g.Shards, func(shard *locations.Chunk) bool { return shard.Busy }) {
		return nil
	}
	homes := locations.Homes(g.Shards)
	return live[max(0, slices.IndexFunc(live, func(n *members.Node) bool { return homes[n] != c }))]
}

// grounds are the facts on which a trim is decided. If they change during it, it deletes nothing.
type grounds struct {
	need, keep      int
	durable, backed bool
}

func (s *Scheduler) groundsOf(c *locations.Chunk) grounds {
	t := c.Tally()
	return grounds{t.Need, t.Keep, c.Durable(), s.index.Backed(c)}
}

// startTrim deletes the victim's replica, but only after keep others have been
// read and found whole just now. If none is to stay, the durable copy or the
// origin must be proved first: any of the replicas may be the last good one.
func (s *Scheduler) startTrim(ctx context.Context, q queued, victim *members.Node, keep int) {
	c := q.chunk
	// A recall is worth its cost only if the replicas are not just surplus: their space is wanted.
	recall := s.recalling[c] || c.Residency == locations.Evicted || c.Shedder() != nil
	if s.needRecall[c] && keep == 0 && !recall {
		keep = 1
	}
	keepers := slices.DeleteFunc(staying(c), func(n *members.Node) bool { return n == victim })
	if len(keepers) < keep || s.deletions.Frozen() != "" || !s.workOf(victim).admit(q, s.urgency(c), repairsPerNode) {
		return
	}
	keepers = keepers[:keep]
	agents := make([]members.Agent, keep)
	for i, n := range keepers {
		agents[i] = n.Agent
	}
	var proofs []func() error
	if keep == 0 {
		proofs = s.prepareProofs(ctx, c, recall)
	}
	before := s.groundsOf(c)
	s.startJob(c, []*lane{&s.workOf(victim).lane}, func() func() error {
		verdicts := make([]error, keep)
		for i, agent := range agents {
			verdicts[i] = agent.Verify(ctx, c.Chunk)
		}
		for _, prove := range proofs {
			if err := prove(); err != nil {
				return func() error { return s.noteUnproved(c, recall, err) }
			}
		}
		return func() error {
			confirmed := 0
			for i, n := range keepers {
				s.noteVerdict(c, n, verdicts[i])
				if verdicts[i] == nil && !n.Offline() && c.IsOn(n) {
					confirmed++
				}
			}
			if s.groundsOf(c) != before {
				return nil // it is looked at afresh
			} else if confirmed < keep {
				return fault.New(fault.Unavailable, "the replicas that would stay could not be confirmed")
			}
			victims := []*members.Node{victim}
			if keep == 0 && before.keep == 0 { // one proof serves them all
				victims = append(c.LiveHolders(), victim)
			}
			for _, n := range victims {
				s.index.DeleteReplica(c, n)
			}
			return nil
		}
	})
}

// prepareProofs returns what must succeed, without the lock, before the last replica
// of c goes. That covers c, and any chunk with no replica that c helps to rebuild.
func (s *Scheduler) prepareProofs(ctx context.Context, c *locations.Chunk, recall bool) (proofs []func() error) {
	if !c.Parity {
		proofs = append(proofs, s.prepareProof(ctx, c, recall))
	}
	g := c.Group()
	for _, shard := range g.Shards[:g.Data] {
		if len(shard.Holders) == 0 && g.Margin(shard) > 0 {
			proofs = append(proofs, s.prepareProof(ctx, shard, recall))
		}
	}
	return proofs
}

func (s *Scheduler) prepareProof(ctx context.Context, c *locations.Chunk, recall bool) func() error {
	described, object, v := c.Chunk, s.index.SoundObject(c), s.index.Imported(c)
	switch {
	case object != nil:
		return func() error {
			err := s.Durable.Confirm(ctx, object.At, described, recall)
			s.reportIfBad(object, err)
			return err
		}
	case v == nil:
		return locations.ErrNoCopy
	case v.Role != locations.File: // the trash keeps only an import's name
		return func() error { return nil }
	}
	justFetched := c.FetchedForReader && time.Since(v.Origin.Fetched) < justFetchedFor
	return func() error { return s.Origins.Confirm(ctx, v.ID, described, justFetched) }
}

// noteUnproved takes the error of a proof, and returns it unless the proof can wait until space is wanted.
func (s *Scheduler) noteUnproved(c *locations.Chunk, recall bool, err error) error {
	delete(s.needRecall, c)
	delete(s.recalling, c)
	if fault.Is(err, fault.Pending) && !recall {
		s.needRecall[c] = true
		return nil
	} else if fault.Is(err, fault.Pending) {
		s.recalling[c] = true
	}
	return fault.Wrap(fault.Unavailable, err, "the durable copy or the origin could not be confirmed")
}

// StartRecalls has the proofs made that waited until space was wanted.
func (s *Scheduler) StartRecalls() {
	for c := range s.needRecall {
		delete(s.needRecall, c)
		s.recalling[c] = true
		s.index.Review(c)
	}
}

// Recalling reports that some trim waits for a recall.
func (s *Scheduler) Recalling() bool { return len(s.recalling) > 0 }

// startShed moves a replica off a node: as a rule it copies first, and then deletes. It deletes first
// if the owner needs the space now or there is nowhere to copy to, but only while the chunk stays
// as safe as an acknowledged upload must be.
func (s *Scheduler) startShed(ctx context.Context, q queued) {
	c := q.chunk
	victim, others, backed, need := c.Shedder(), len(staying(c)), s.index.Backed(c), c.Tally().Need
	if !backed {
		need = max(need, 1)
	}
	safe := backed || others >= min(need, locations.SafeReplicas)
	urgent := victim.Report.Excess > 0 && others > 0
	if others >= need || (safe && (urgent || s.chooseTarget(c, nil) == nil)) {
		s.startTrim(ctx, q, victim, min(others, need))
	} else {
		s.startRepair(ctx, q)
	}
}

// UpdateShedding is called after a change in what a node's owner or the
// operator wants. It picks replicas that add up to the owner's excess, those
// with the most other copies first.
func (s *Scheduler) UpdateShedding(n *members.Node, wasEmptying bool) {
	if n.Emptying() != wasEmptying {
		s.RetryBlocked()
		s.index.ReviewNode(n)
	}
	if n.Report.Excess == 0 {
		for id := range n.Shedding {
			n.SetShedding(id, 0)
			s.index.Review(s.index.Chunks[id])
		}
		return
	} else if len(s.deletions.Queued(n)) > 0 || n.Offline() { // the excess is about to fall
		return
	}
	held := s.index.HeldBy(n)
	for copies := locations.SafeReplicas + 1; copies > 0; copies-- {
		for c := range held {
			if n.ShedBytes >= n.Report.Excess || len(n.Shedding) == len(held) {
				return
			} else if n.Shedding[c.ID] == 0 && s.index.Copies(c) >= copies {
				n.SetShedding(c.ID, c.Footprint())
				s.index.Review(c)
			}
		}
	}
}
