package fleet

import (
	"context"
	"maps"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// Adopt makes the chunks of a pinned version the draft's too, so that it can
// read them, and keeps them until it is released.
func (d *Draft) Adopt(from *Ref) {
	f := d.fleet
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, c := range from.version.chunks {
		if !slices.Contains(c.users, d.version) {
			f.include(d.version, c.Chunk)
			f.review(c)
		}
	}
}

// Spooled returns the chunks that only the front end holds.
func (d *Draft) Spooled() []core.ChunkID {
	d.fleet.mu.Lock()
	defer d.fleet.mu.Unlock()
	return slices.Collect(maps.Keys(d.spooled))
}

// Locate is core.Broker's Locate for the draft's chunks.
func (d *Draft) Locate(ctx context.Context, asker core.NodeID, id core.ChunkID, failures []core.Failure) ([]core.Holder, error) {
	d.fleet.mu.Lock()
	_, spooled := d.spooled[id]
	d.fleet.mu.Unlock()
	if spooled && asker == core.FrontEnd() {
		return []core.Holder{{Node: core.FrontEnd()}}, nil
	}
	return d.Ref.Locate(ctx, asker, id, failures)
}

// Online returns those of the draft's chunks that are on at least one
// benefactor that is online, or in the durable tier.
func (d *Draft) Online(chunks []core.Chunk) []core.Chunk {
	return d.filter(chunks, 1)
}

// Safe returns those of the draft's chunks that may be acknowledged.
func (d *Draft) Safe(chunks []core.Chunk) []core.Chunk { return d.filter(chunks, d.safe()) }

func (d *Draft) filter(chunks []core.Chunk, replicas int) []core.Chunk {
	d.fleet.mu.Lock()
	defer d.fleet.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(chunks), func(described core.Chunk) bool {
		return !d.fleet.chunks[described.ID].has(replicas)
	})
}

// MarkImported says that the draft's chunks have an origin, so that one replica is safe.
func (d *Draft) MarkImported() {
	d.fleet.mu.Lock()
	defer d.fleet.mu.Unlock()
	d.plan.Replicas = 1
}

func (c *chunk) has(replicas int) bool {
	live, _ := c.count()
	return live >= replicas || c.durableCopy() != nil
}

// AwaitSafe returns nil once each of the draft's chunks given may be
// acknowledged. It makes up for holders that have left since they were written.
func (d *Draft) AwaitSafe(ctx context.Context, chunks []core.Chunk) error {
	for {
		waits, err := d.wantSafe(chunks)
		if err != nil || len(waits) == 0 {
			return err
		}
		for _, w := range waits {
			if err := w.await(ctx); err != nil {
				return err
			}
		}
	}
}

func (d *Draft) wantSafe(chunks []core.Chunk) ([]*wait, error) {
	f := d.fleet
	f.mu.Lock()
	defer f.mu.Unlock()
	var waits []*wait
	for _, described := range chunks {
		if c := f.chunks[described.ID]; !c.has(d.safe()) {
			if len(f.online) < d.safe() {
				return nil, errTooFew(len(f.online), d.safe())
			}
			waits = append(waits, f.want(c, d.safe(), nil, core.FrontEnd()))
		}
	}
	return waits, nil
}

// Release ends the upload. Chunks that no version has taken are deleted.
func (d *Draft) Release() {
	f := d.fleet
	f.mu.Lock()
	d.released = true
	f.reserved -= d.reserved
	for c, fl := range d.flying {
		for _, n := range fl.targets {
			n.endReplica(c, false)
			n.intake.End(0)
			f.doom(n, c.ID)
		}
	}
	clear(d.flying)
	f.mu.Unlock()
	d.Ref.Release()
}
