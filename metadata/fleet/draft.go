package fleet

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/ticket"
	"github.com/gleaner-grid/gleaner/internal/strategy/placement"
	"github.com/gleaner-grid/gleaner/internal/text/units"
)

// Plan says how an upload is to be laid out.
type Plan struct {
	ID       core.VersionID
	Replicas int
	Width    int
	Striping core.Striping
	// Client is the address that the bytes come from.
	Client    netip.Addr
	ChunkSize core.Bytes
	// Announced is the size to reserve, or 0 if it is not known.
	Announced core.Bytes
	// Scratch may not be written through to the durable tier.
	Scratch bool
}

// Draft holds the chunks of an upload, from when they are placed until it is
// released. Versions that are put meanwhile may share them.
type Draft struct {
	Ref
	plan Plan
	// The rest is guarded by the fleet's lock.
	reserved core.Bytes
	placed   uint32
	flying   map[*chunk]*flight
	spooled  map[core.ChunkID]struct{}
	// firsts counts the bytes whose first replica went to each node.
	firsts      map[*node]core.Bytes
	firstsTotal core.Bytes
	// home is the benefactor on the client's machine, for asymmetric striping.
	home     *node
	parityOf *parityOf
	released bool
}

// flight is a chunk on its way to its first holders.
type flight struct {
	targets []*node
	failed  []*node
	cause   error
}

// Draft begins an upload. It fails at once if the announced size cannot fit.
func (f *Fleet) Draft(ctx context.Context, plan Plan) (*Draft, error) {
	if err := f.AwaitReady(ctx); err != nil {
		return nil, err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	v := &version{id: plan.ID, role: draft, replicas: uint8(plan.Replicas), pins: 1}
	d := &Draft{Ref: Ref{f, v}, plan: plan, flying: map[*chunk]*flight{}, spooled: map[core.ChunkID]struct{}{}, firsts: map[*node]core.Bytes{}}
	if len(f.online) < d.safe() && !d.mayWriteThrough() {
		return nil, errTooFew(len(f.online), d.safe())
	}
	if err := d.reserve(); err != nil {
		return nil, err
	}
	f.versions[v.id] = v
	return d, nil
}

func errTooFew(have, need int) error {
	return fault.New(fault.Unavailable, "%d benefactors can take data, a safe write needs %d, and it cannot go to a durable tier; try again later", have, need)
}

func errFull() error {
	return fault.New(fault.Full, "the benefactors are full; delete files, empty the trash, remove pins or add a benefactor")
}

func (d *Draft) mayWriteThrough() bool { return d.fleet.opts.Durable != nil && !d.plan.Scratch }

func (d *Draft) safe() int { return min(d.plan.Replicas, SafeReplicas) }

func (d *Draft) reserve() error {
	f := d.fleet
	if len(f.online) == 0 || d.plan.Announced == 0 {
		return nil
	}
	copies, free := core.Bytes(min(d.safe(), len(f.online))), -f.reserved
	for _, n := range f.online {
		free += n.Free
	}
	if f.opts.Durable != nil || f.cache.imported > 0 { // eviction can make room
		free = max(free, f.cache.space-f.fixed()-f.reserved)
	}
	if d.plan.Announced > free/copies {
		return fault.New(fault.Full, "the benefactors have room for %s, not %s; delete files or add a benefactor",
			units.FormatBytes(max(0, free/copies)), units.FormatBytes(d.plan.Announced))
	}
	d.reserved = d.plan.Announced * copies
	f.reserved += d.reserved
	return nil
}

// Place is core.Broker's Place for this upload.
func (d *Draft) Place(asker core.NodeID, described core.Chunk) (core.ChunkID, []core.Holder, error) {
	f := d.fleet
	f.mu.Lock()
	defer f.mu.Unlock()
	switch {
	case d.released:
		return core.ChunkID{}, nil, fault.New(fault.Interrupted, "the upload has ended")
	case described.Length <= 0 || described.Length > core.MaxChunkSize || described.Offset < 0 || described.Offset > core.MaxFileSize-described.Length:
		return core.ChunkID{}, nil, fault.New(fault.Limit, "a file may be at most %s long", units.FormatBytes(core.MaxFileSize))
	case d.placed >= core.MaxChunks:
		return core.ChunkID{}, nil, fault.New(fault.Limit, "a file may have at most %d chunks; announce its size with ALLO, and send it in order", core.MaxChunks)
	}
	described.ID = d.plan.ID.Chunk(d.placed)
	d.placed++
	c := f.include(d.version, described)
	d.flying[c] = &flight{}
	targets, err := d.aim(asker, c)
	return c.ID, targets, err
}

// Stored is core.Broker's Stored for this upload. It returns the chunk too,
// which is complete when there are no further targets.
func (d *Draft) Stored(asker core.NodeID, id core.ChunkID, on []core.NodeID, failures []core.Failure) (core.Chunk, []core.Holder, error) {
	f := d.fleet
	f.mu.Lock()
	defer f.mu.Unlock()
	c := f.chunks[id]
	fl := d.flying[c]
	if fl == nil {
		return core.Chunk{}, nil, fault.New(fault.Interrupted, "the chunk is not being uploaded")
	}
	if _, spooled := d.spooled[id]; spooled {
		delete(d.flying, c)
		if len(failures) > 0 {
			return c.Chunk, nil, fault.Wrap(fault.Full, failures[0].Err, "no benefactor is online, and the server has no room to pass the file to the durable tier")
		}
		return c.Chunk, nil, nil
	}
	for _, n := range fl.targets {
		arrived := slices.Contains(on, n.ID)
		d.noteIntake(asker, n, c, arrived)
		if n.endReplica(c, arrived); arrived {
			f.addReplica(c, n)
		} else {
			fl.failed = append(fl.failed, n)
			f.doom(n, id) // it may have arrived all the same
		}
	}
	for _, failure := range failures {
		if fl.cause = failure.Err; !fault.Is(failure.Err, fault.Corrupt) {
			f.complain(c, failure)
		}
	}
	fl.targets = nil
	targets, err := d.aim(asker, c)
	return c.Chunk, targets, err
}

// AwaitRoom passes on what Place or Stored returned, unless that was a lack of room that eviction can mend.
func (d *Draft) AwaitRoom(ctx context.Context, asker core.NodeID, id core.ChunkID, targets []core.Holder, err error) ([]core.Holder, error) {
	if !fault.Is(err, fault.Full) {
		return targets, err
	}
	f := d.fleet
	f.mu.Lock()
	defer f.mu.Unlock()
	c := f.chunks[id]
	for began := time.Now(); fault.Is(err, fault.Full) && time.Since(began) < f.opts.Patience && f.starve(); {
		if err := f.pauseUnlocked(ctx); err != nil {
			return nil, err
		} else if d.flying[c] == nil {
			break
		}
		d.flying[c].failed = nil
		targets, err = d.aim(asker, c)
	}
	return targets, err
}

// aim chooses the targets that c still needs to be safe.
func (d *Draft) aim(asker core.NodeID, c *chunk) ([]core.Holder, error) {
	f, fl := d.fleet, d.flying[c]
	for len(c.holders)+len(fl.targets) < d.safe() {
		n := d.chooseTarget(asker, c, fl)
		if n == nil {
			break
		}
		if len(c.holders)+len(fl.targets) == 0 {
			d.firsts[n] += c.Length
			d.firstsTotal += c.Length
		}
		n.expectReplica(c)
		n.intake.Begin()
		fl.targets = append(fl.targets, n)
		taken := min(d.reserved, c.Length)
		d.reserved, f.reserved = d.reserved-taken, f.reserved-taken
	}
	if len(fl.targets) > 0 {
		return tickets(fl.targets, ticket.Write, c), nil
	}
	// With a durable tier, one replica will do until the commit writes through.
	if len(c.holders) >= d.safe() || (len(c.holders) > 0 && d.mayWriteThrough()) {
		delete(d.flying, c)
		return nil, nil
	}
	full := slices.ContainsFunc(f.online, func(n *placement.Node) bool { return n.Free < c.footprint() })
	switch {
	case full || fault.Is(fl.cause, fault.Full):
		return nil, errFull()
	case d.mayWriteThrough() && asker == core.FrontEnd():
		d.spooled[c.ID] = struct{}{}
		return []core.Holder{{Node: core.FrontEnd()}}, nil
	case fl.cause != nil:
		return nil, fault.Wrap(fault.Unavailable, fl.cause, "too few benefactors could take the data; try again later")
	}
	return nil, errTooFew(len(c.holders), d.safe())
}
