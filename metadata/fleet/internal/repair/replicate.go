package repair

import (
	"cmp"
	"context"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/ticket"
	"github.com/gleaner-grid/gleaner/internal/strategy/placement"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/locations"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/members"
)

// startRepair makes one more replica: from another benefactor if any has one,
// so that the durable tier gives only the first.
func (s *Scheduler) startRepair(ctx context.Context, q queued) {
	c, w := q.chunk, s.waits[q.chunk]
	sources := slices.DeleteFunc(c.LiveHolders(), w.avoids)
	from, imported := cmp.Or(s.index.SoundObject(c), s.index.FlawedObject(c, false)), s.index.Imported(c)
	rebuild := len(sources) == 0 && c.CanRebuild() && (c.Failures == 0 || (from == nil && imported == nil))
	switch {
	case len(sources) > 0 || rebuild:
		from = nil
	case from != nil:
	case imported != nil && (w != nil || !c.Unsalvageable || imported.HasSoundOrigin()):
		s.Fetch(imported, c)
		return
	case w != nil && len(s.index.LiveDamaged(c)) == 0:
		from = s.index.FlawedObject(c, true)
	}
	if from == nil && !rebuild {
		s.members.Rank(sources)
		sources = append(sources, s.index.LiveDamaged(c)...)
		if len(sources) == 0 {
			s.block(q, s.index.WhyUnreachable(c))
			return
		}
	}
	target := s.chooseTarget(c, w)
	if target == nil && w != nil && c.Live() == 0 && len(s.members.Online) > 0 && s.cache.RequestRoom() {
		s.needRoom = append(s.needRoom, q)
		return
	} else if target == nil {
		s.block(q, fault.New(fault.Unavailable, "no benefactor that is online has room for part of the file; try again later"))
		return
	}

	urgency := s.urgency(c)
	nodeLimit, restoreLimit := repairsPerNode, backgroundRestores
	if urgency.Awaited {
		nodeLimit, restoreLimit = awaitedPerNode, awaitedRestores
	}
	supply, supplyLimit := &s.restores, restoreLimit
	if rebuild {
		supply, supplyLimit = &s.rebuilds, max(backgroundRestores, nodeLimit*len(s.members.Online)/c.Group().Data)
	} else if from == nil {
		supply, supplyLimit = &s.workOf(sources[0]).lane, nodeLimit
	}
	if !supply.admit(q, urgency, supplyLimit) || !s.workOf(target).admit(q, urgency, nodeLimit) {
		return
	}
	lanes := []*lane{supply, &s.workOf(target).lane}
	target.BeginReplica(c.Footprint())
	switch {
	case rebuild:
		s.startRebuild(ctx, c, lanes, target)
	case from != nil:
		s.startRestore(ctx, c, lanes, from, target)
	default:
		s.startCopy(ctx, c, lanes, sources, target)
	}
}

func (s *Scheduler) startRestore(ctx context.Context, c *locations.Chunk, lanes []*lane, from *locations.Object, target *members.Node) {
	to, awaited := target.Holder(ticket.Write, c.Chunk), s.waits[c] != nil
	s.startJob(c, lanes, func() func() error {
		err := s.Durable.Restore(ctx, from.At, c.Chunk, to, awaited)
		s.reportIfBad(from, err)
		return func() error {
			if from.Flawed && (IsBad(err) || err == nil) {
				s.index.SetUnsalvageable(c, err != nil)
			}
			failure := s.endRepair(c, target, err)
			if IsBad(err) && s.index.IsLost(c) {
				return s.index.WhyUnreachable(c)
			}
			return failure
		}
	})
}

func (s *Scheduler) startCopy(ctx context.Context, c *locations.Chunk, lanes []*lane, sources []*members.Node, target *members.Node) {
	holders, agent, awaited := members.Holders(sources, ticket.Read, c.Chunk), target.Agent, s.waits[c] != nil
	sources[0].Transfers++
	s.startJob(c, lanes, func() func() error {
		err := agent.Copy(ctx, c.Chunk, holders, awaited)
		for i := 0; err != nil && !fault.Is(err, fault.Full) && i < len(sources); i++ {
			s.check(ctx, c, sources[i].ID) // it may have been damaged without anyone reading it
		}
		return func() error {
			sources[0].Transfers--
			return s.endRepair(c, target, err)
		}
	})
}

// startRebuild has the target make a shard from those that are quickest to read.
func (s *Scheduler) startRebuild(ctx context.Context, c *locations.Chunk, lanes []*lane, target *members.Node) {
	g := c.Group()
	order := core.Rebuild{Code: core.Code{Data: uint8(g.Data), Parity: uint8(len(g.Shards) - g.Data)}, Lost: slices.Index(g.Shards, c)}
	var sources []*members.Node
	shardsOn := map[*members.Node][]int{}
	for i, shard := range g.Shards {
		order.Shards = append(order.Shards, core.Piece{Chunk: shard.Chunk, Offset: shard.Offset, Length: shard.Length})
		if holders := shard.LiveHolders(); len(holders) > 0 && shard != c {
			s.members.Rank(holders)
			sources, shardsOn[holders[0]] = append(sources, holders[0]), append(shardsOn[holders[0]], i)
		}
	}
	s.members.Rank(sources)
	sources = sources[:g.Data]
	read := make([]*locations.Chunk, len(sources))
	for j, n := range sources {
		i := shardsOn[n][0]
		read[j], shardsOn[n] = g.Shards[i], shardsOn[n][1:]
		order.Shards[i].Holders = []core.Holder{n.Holder(ticket.Read, g.Shards[i].Chunk)}
		n.Transfers++
	}
	agent, awaited := target.Agent, s.waits[c] != nil
	s.startJob(c, lanes, func() func() error {
		err := agent.Rebuild(ctx, order, awaited)
		for j := 0; err != nil && j < len(sources); j++ {
			s.check(ctx, read[j], sources[j].ID)
		}
		return func() error {
			for _, n := range sources {
				n.Transfers--
			}
			return s.endRepair(c, target, err)
		}
	})
}

func (s *Scheduler) endRepair(c *locations.Chunk, target *members.Node, err error) error {
	target.EndReplica(c.Footprint(), err == nil)
	w := s.waits[c]
	if err == nil {
		s.RepairedBytes += c.Length
		if w != nil {
			s.cache.Arrived(c)
		}
		s.index.AddReplica(c, target)
		return nil
	} else if fault.Is(err, fault.Pending) {
		return err
	}
	if c.Failures == 0 && !fault.Is(err, fault.Interrupted) {
		s.loop.Log.Warn().Str("node", target.Name).Str("addr", target.Addr).Stringer("chunk", c.ID).Err(err).Msg("repair failed; it will be tried again")
	}
	if fault.Is(err, fault.Full) {
		s.NoteFailure(core.Failure{Node: target.ID, Err: err})
	}
	if w != nil {
		w.tried = append(w.tried, target)
	}
	return fault.Wrap(fault.Unavailable, err, "part of the file could not be restored; try again later")
}

// FetchTarget returns the node for a chunk that comes from its origin, or nil.
func (s *Scheduler) FetchTarget(c *locations.Chunk, tried []*members.Node) *members.Node {
	w := &Wait{tried: tried}
	if waiters := s.waits[c]; waiters != nil {
		w.asker, w.avoid = waiters.asker, waiters.avoid
	}
	return s.chooseTarget(c, w)
}

// chooseTarget prefers the waiter's own process, then the file's stripe, and
// otherwise asks the placement policy. w may be nil.
func (s *Scheduler) chooseTarget(c *locations.Chunk, w *Wait) *members.Node {
	// The holder that is being replaced leaves its domain free for the new one.
	lasting := slices.DeleteFunc(slices.Clone(c.Holders), func(n *members.Node) bool { return n.State == members.Departed || n.Sheds(c.ID) })
	homes := locations.Homes(c.Group().Shards)
	for _, strict := range []bool{true, false} {
		request := s.index.Request(c, lasting, func(n *members.Node) bool {
			// A shard shares a benefactor with another only if it would otherwise have none.
			shared := homes[n] != nil && (strict || (w == nil && len(lasting) > 0))
			return shared || c.IsOn(n) || w.avoids(n) || (strict && (n.LastResort() || (w != nil && slices.Contains(w.tried, n))))
		})
		var preferred *placement.Node
		if w != nil && w.asker != nil && !w.asker.Offline() {
			preferred = placement.InTurn([]*placement.Node{&w.asker.Node}, 0, request)
		} else if stripe := c.Versions[len(c.Versions)-1].Stripe; stripe != nil && c.Failures == 0 && len(c.Holders) == c.Live() && c.Shedder() == nil {
			preferred = stripe.Next(c.Offset, request)
		}
		if chosen := placement.Safer(preferred, s.members.Choose(s.Placement, request), request); chosen != nil {
			return s.members.At(chosen)
		}
	}
	return nil
}
