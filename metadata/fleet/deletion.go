package fleet

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/strategy/placement"
)

const (
	deleteBatch = 1024
	deleteRetry = 5 * time.Second
)

// discard takes a chunk that no version has out of the index, and deletes its
// replicas. Those on offline nodes turn up as orphans later.
func (f *Fleet) discard(c *chunk) {
	delete(f.chunks, c.ID)
	f.setStay(c, resident)
	f.endWait(c, fault.New(fault.Unavailable, "the file was deleted"))
	f.dropDamaged(c)
	for _, n := range slices.Clone(c.holders) {
		f.removeReplica(c, n)
		f.doom(n, c.ID)
	}
}

// noteOrphan deals with a replica that no version has. It is garbage only if
// this metadata was there when it was written. It reports whether the replica
// is the first to show an unknown era.
func (f *Fleet) noteOrphan(n *node, id core.ChunkID) (newEra bool) {
	era := id.Upload().Era()
	known := f.opts.KnowsEra(era)
	if known && (f.opts.MissedEnd == nil || !f.opts.MissedEnd(era)) {
		f.doom(n, id)
		return false
	}
	if p := n.presence; p != nil {
		if p.strangers == nil {
			p.strangers = map[core.ChunkID]struct{}{}
		}
		p.strangers[id] = struct{}{}
	}
	if known { // it may be of an upload that the journal never got
		return false
	}
	_, seen := f.foreign[era]
	f.foreign[era] = struct{}{}
	f.freeze("benefactor " + n.name + " holds chunks that were written after this metadata was saved")
	return !seen
}

// Unexplained counts the replicas on connected benefactors that no version has, and that are kept until Thaw.
func (f *Fleet) Unexplained() (count int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, n := range f.nodes {
		if n.presence != nil {
			count += len(n.presence.strangers)
		}
	}
	return count
}

// Foreign returns the eras of replicas that this metadata knows nothing of.
func (f *Fleet) Foreign() []core.Era {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Collect(maps.Keys(f.foreign))
}

// Thaw undoes Freeze, unless a benefactor holds replicas of an era that is still unknown.
func (f *Fleet) Thaw() {
	f.mu.Lock()
	defer f.mu.Unlock()
	wasFrozen := f.frozen != ""
	f.frozen = ""
	for _, n := range f.nodes {
		if p := n.presence; p != nil {
			strangers := p.strangers
			p.strangers = nil
			for id := range strangers {
				f.noteOrphan(n, id)
			}
		}
		f.stirDeleter(n)
	}
	if !wasFrozen {
		return
	}
	for _, c := range f.chunks {
		f.review(c)
	}
}

// FrozenAdvice says what to do when deletion is frozen.
const FrozenAdvice = "To keep everything, stop the server and run `gleaner recover --merge --dir DIR --durable URL` on the folder that has the older copy of the metadata, " +
	"or whose changes never reached the journal, and serve from that folder. It keeps what was written there meanwhile. With no durable tier, give --from NEWER-FOLDER instead of --durable. " +
	"To give up whatever this metadata lacks, run `gleaner check --thaw`."

// Freeze stops every deletion until Thaw. It does not by itself outlast a restart.
func (f *Fleet) Freeze(why string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.freeze(why)
}

func (f *Fleet) freeze(why string) {
	if f.frozen == "" {
		f.frozen = why
		f.opts.Log.Error().Str("reason", why).Msg("deletion is frozen. " + FrozenAdvice)
	}
}

// Frozen says why nothing may be deleted, or returns "".
func (f *Fleet) Frozen() string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.frozen
}

// doom has a replica deleted, and stops counting it: an inventory may have named
// one whose write then failed.
func (f *Fleet) doom(n *node, id core.ChunkID) {
	if n.presence == nil {
		return
	}
	n.doomed[id] = struct{}{}
	f.stirDeleter(n)
	if c := f.chunks[id]; c != nil && slices.Contains(c.holders, n) {
		f.removeReplica(c, n)
	}
}

func (f *Fleet) stirDeleter(n *node) {
	f.deleters[n] = struct{}{}
	f.poke()
}

// startDeletions waits for the fleet to settle, since any benefactor that is
// about to connect may bring the proof that deletion must freeze.
func (f *Fleet) startDeletions(ctx context.Context) {
	if !f.Ready() {
		return
	}
	for n := range f.deleters {
		delete(f.deleters, n)
		if n.deleting || n.attendance != online || len(n.doomed) == 0 || f.frozen != "" {
			continue
		}
		batch := make([]core.ChunkID, 0, min(len(n.doomed), deleteBatch))
		for id := range n.doomed {
			if batch = append(batch, id); len(batch) == deleteBatch {
				break
			}
		}
		n.deleting = true
		p := n.presence
		f.jobs.Go(func() { f.delete(ctx, p, batch) })
	}
}

func (f *Fleet) delete(ctx context.Context, p *Connection, batch []core.ChunkID) {
	err := p.agent.Delete(ctx, batch)
	if err != nil {
		select {
		case <-ctx.Done():
		case <-time.After(deleteRetry):
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	n := p.node
	if err == nil && n.presence == p {
		for _, id := range batch {
			delete(n.doomed, id)
		}
		f.parked.hope = true
	}
	n.deleting = false
	f.stirDeleter(n)
}

func asPlaces(nodes []*node) []*placement.Node {
	places := make([]*placement.Node, len(nodes))
	for i, n := range nodes {
		places[i] = &n.Node
	}
	return places
}
