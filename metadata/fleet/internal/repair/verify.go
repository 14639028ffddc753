package repair

import (
	"context"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/locations"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/members"
)

// maxChecks bounds the complaints that are followed up at once on one node, and checkTime each of them.
const maxChecks, checkTime = 64, time.Minute

// IsBad reports that an error shows a copy to be damaged or missing.
func IsBad(err error) bool { return fault.Is(err, fault.Corrupt) || fault.Is(err, fault.NotFound) }

// reportIfBad calls BadCopy if err shows a new flaw in a durable copy. It is
// called without the lock.
func (s *Scheduler) reportIfBad(o *locations.Object, err error) {
	if IsBad(err) && !o.Flawed {
		s.BadCopy(o.Version, o.At, err)
	}
}

// NoteFailure takes a report that a node is full or could not be used. It ignores reports of
// bad replicas, which FollowUp checks, and of tickets that waited too long.
func (s *Scheduler) NoteFailure(failure core.Failure) {
	switch n := s.members.Nodes[failure.Node]; {
	case n == nil || n.Offline() || IsBad(failure.Err) || fault.Is(failure.Err, fault.Unauthenticated):
	case fault.Is(failure.Err, fault.Full):
		n.MarkFull()
	default:
		if !n.LastResort() {
			s.loop.Log.Warn().Str("node", n.Name).Str("addr", n.Addr).Err(failure.Err).Msg("a benefactor that is online could not be used")
		}
		n.Suspect()
	}
}

// FollowUp acts on a reader's complaints. It is called without the lock.
func (s *Scheduler) FollowUp(ctx context.Context, c *locations.Chunk, failures []core.Failure) {
	for _, failure := range failures {
		if IsBad(failure.Err) {
			s.check(ctx, c, failure.Node)
		} else {
			s.loop.Do(func() { s.NoteFailure(failure) })
		}
	}
}

// check has a replica verified, since a reader's word is not enough to strike it off. It is called without the lock.
func (s *Scheduler) check(ctx context.Context, c *locations.Chunk, on core.NodeID) {
	s.loop.Lock()
	defer s.loop.Unlock()
	n := s.members.Nodes[on]
	if !c.IsOn(n) {
		return
	}
	if checking := s.workOf(n).checking; !checking[c] && len(checking) < maxChecks {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), checkTime)
		defer cancel()
		checking[c] = true
		_ = s.Verify(ctx, c, n) // it acts on the verdict
		delete(checking, c)
	}
}

// Verify releases the lock while n reads its replica, and acts on the verdict.
func (s *Scheduler) Verify(ctx context.Context, c *locations.Chunk, n *members.Node) error {
	errGone := fault.New(fault.Unavailable, "the replica is no longer in use")
	if !c.IsOn(n) || n.Offline() {
		return errGone
	}
	agent, described := n.Agent, c.Chunk
	s.loop.Unlock()
	verdict := agent.Verify(ctx, described)
	s.loop.Lock()
	if !c.IsOn(n) {
		return errGone
	}
	s.noteVerdict(c, n, verdict)
	return verdict
}

// noteVerdict takes the outcome of Agent.Verify.
func (s *Scheduler) noteVerdict(c *locations.Chunk, n *members.Node, err error) {
	if IsBad(err) && c.IsOn(n) {
		s.loop.Log.Warn().Str("node", n.Name).Stringer("chunk", c.ID).Err(err).Msg("a replica is damaged or missing; repairing it")
		s.index.MarkBad(c, n, fault.Is(err, fault.Corrupt))
	}
}
