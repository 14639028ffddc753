package fleet

import (
	"context"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// justFetchedFor is how long after an origin gave bytes to a reader they need not be read from it again.
const justFetchedFor = time.Minute

// proofs holds the chunks whose durable copies are offline, and cannot be proved without a recall.
type proofs struct {
	// putOff chunks keep one replica until space is wanted. Only the trash has any.
	putOff    map[*chunk]struct{}
	recalling map[*chunk]struct{}
}

func (p proofs) forget(c *chunk) {
	delete(p.putOff, c)
	delete(p.recalling, c)
}

// allowRecalls has the proofs made that were put off.
func (f *Fleet) allowRecalls() {
	for c := range f.proofs.putOff {
		delete(f.proofs.putOff, c)
		f.proofs.recalling[c] = struct{}{}
		f.review(c)
	}
}

// worthARecall reports that a chunk's replicas are not just surplus: their space is wanted.
func (f *Fleet) worthARecall(c *chunk) bool {
	_, recalling := f.proofs.recalling[c]
	return recalling || c.stay == evicted || c.shedder() != nil
}

// noteUnproved takes the error of a proof, and returns it unless the proof is put off.
func (f *Fleet) noteUnproved(c *chunk, recall bool, err error) error {
	f.proofs.forget(c)
	if fault.Is(err, fault.Pending) && !recall {
		f.proofs.putOff[c] = struct{}{}
		return nil
	} else if fault.Is(err, fault.Pending) {
		f.proofs.recalling[c] = struct{}{}
	}
	return fault.Wrap(fault.Unavailable, err, "the durable copy or the origin could not be confirmed")
}

// prepareProof returns what must succeed before the last replica of c goes. It
// is run without the lock. It covers c, and any chunk with no replica that c helps to rebuild.
func (f *Fleet) prepareProof(c *chunk, recall bool) func(context.Context) error {
	var steps []func(context.Context) error
	if !c.parity {
		steps = append(steps, f.prepareChunkProof(c, recall))
	}
	g := c.group()
	for _, shard := range g.shards[:g.data] {
		if len(shard.holders) == 0 && g.spare(shard) > 0 {
			steps = append(steps, f.prepareChunkProof(shard, recall))
		}
	}
	return func(ctx context.Context) error {
		for _, step := range steps {
			if err := step(ctx); err != nil {
				return err
			}
		}
		return nil
	}
}

func (f *Fleet) prepareChunkProof(c *chunk, recall bool) func(context.Context) error {
	described := c.Chunk
	if o := f.soundObject(c); o != nil {
		return func(ctx context.Context) error {
			err := f.opts.Durable.Confirm(ctx, o.at, described, recall)
			f.blame(o, err)
			return err
		}
	}
	v := f.imported(c)
	switch {
	case v == nil:
		return func(context.Context) error { return errNoCopy() }
	case v.role != File: // the trash keeps only an import's name
		return func(context.Context) error { return nil }
	}
	justFetched := c.fetchedToPass && time.Since(v.origin.fetched) < justFetchedFor
	return func(ctx context.Context) error { return f.opts.Origins.Confirm(ctx, v.id, described, justFetched) }
}
