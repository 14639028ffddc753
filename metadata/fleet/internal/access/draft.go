package access

import (
	"context"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/ticket"
	"github.com/gleaner-grid/gleaner/internal/text/units"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/locations"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/loop"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/members"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/repair"
)

// Plan says how an upload is to be laid out.
type Plan struct {
	ID              core.VersionID
	Replicas, Width int
	Striping        core.Striping
	// Client is the address that the bytes come from.
	Client    netip.Addr
	ChunkSize core.Bytes
	// Announced is the size to reserve, or 0 if it is not known.
	Announced core.Bytes
	// Scratch is set if the upload must not be written through to the durable
	// tier.
	Scratch bool
}

// Draft holds the chunks of an upload, from when they are placed until it is
// released. Versions that are put meanwhile may share them.
type Draft struct {
	Ref
	plan     Plan
	reserved core.Bytes
	placed   uint32
	writes   map[*locations.Chunk]*write
	// spooled holds the chunks that only the front end has.
	spooled map[core.ChunkID]bool
	// firsts counts the bytes whose first replica went to each node.
	firsts      map[*members.Node]core.Bytes
	firstsTotal core.Bytes
	// local is the benefactor on the client's machine, for asymmetric striping.
	local *members.Node
	// parityOf, if not nil, is the version whose parity this is, under code.
	parityOf *locations.Version
	code     core.Code
	released bool
}

// write is a chunk on its way to its first holders.
type write struct {
	targets, failed []*members.Node
	cause           error
}

// Draft begins an upload. It fails at once if the announced size cannot fit.
func (f *Clients) Draft(ctx context.Context, plan Plan) (*Draft, error) {
	if err := f.Members.AwaitReady(ctx); err != nil {
		return nil, err
	}
	f.Loop.Lock()
	defer f.Loop.Unlock()
	d := &Draft{Ref: Ref{fleet: f}, plan: plan, writes: map[*locations.Chunk]*write{}, spooled: map[core.ChunkID]bool{}, firsts: map[*members.Node]core.Bytes{}}
	if len(f.Members.Online) < d.safe() && !d.mayWriteThrough() {
		return nil, errTooFew(len(f.Members.Online), d.safe())
	} else if err := d.reserve(); err != nil {
		return nil, err
	}
	d.version = f.Index.AddDraft(plan.ID, plan.Replicas)
	return d, nil
}

func errTooFew(have, need int) error {
	return fault.New(fault.Unavailable, "%d benefactors can take data, a safe write needs %d, and it cannot go to a durable tier; try again later", have, need)
}

func (d *Draft) mayWriteThrough() bool { return d.fleet.Index.HasTier && !d.plan.Scratch }

// safe is how many replicas a chunk needs before it is acknowledged.
func (d *Draft) safe() int { return min(d.plan.Replicas, locations.SafeReplicas) }

func (d *Draft) reserve() error {
	f := d.fleet
	if len(f.Members.Online) == 0 || d.plan.Announced == 0 {
		return nil
	}
	copies, free := core.Bytes(min(d.safe(), len(f.Members.Online))), f.Members.Free()-f.Reserved
	if f.Index.HasTier || f.Index.Usage.Imports > 0 { // eviction can make room
		free = max(free, f.Members.Space-f.Cache.FixedSpace()-f.Reserved)
	}
	if d.plan.Announced > free/copies {
		return fault.New(fault.Full, "the benefactors have room for %s, not %s; delete files or add a benefactor",
			units.FormatBytes(max(0, free/copies)), units.FormatBytes(d.plan.Announced))
	}
	d.reserved = d.plan.Announced * copies
	f.Reserved += d.reserved
	return nil
}

// Place is core.Broker's Place for this upload.
func (d *Draft) Place(asker core.NodeID, described core.Chunk) (core.ChunkID, []core.Holder, error) {
	d.fleet.Loop.Lock()
	defer d.fleet.Loop.Unlock()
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
	c := d.fleet.Index.Append(d.version, described)
	d.writes[c] = &write{}
	targets, err := d.addTargets(asker, c)
	return c.ID, targets, err
}

// Stored is core.Broker's Stored for this upload. It returns the chunk too,
// which is complete when there are no further targets.
func (d *Draft) Stored(asker core.NodeID, id core.ChunkID, on []core.NodeID, failures []core.Failure) (core.Chunk, []core.Holder, error) {
	f := d.fleet
	f.Loop.Lock()
	defer f.Loop.Unlock()
	c := f.Index.Chunks[id]
	w := d.writes[c]
	if w == nil {
		return core.Chunk{}, nil, fault.New(fault.Interrupted, "the chunk is not being uploaded")
	} else if d.spooled[id] {
		delete(d.writes, c)
		if len(failures) > 0 {
			return c.Chunk, nil, fault.Wrap(fault.Full, failures[0].Err, "no benefactor is online, and the server has no room to pass the file to the durable tier")
		}
		return c.Chunk, nil, nil
	}
	for _, n := range w.targets {
		if slices.Contains(on, n.ID) {
			n.EndUpload(c.Length, asker == n.ID || (asker == core.Library() && d.isLocal(n)))
			n.EndReplica(c.Footprint(), true)
			f.Index.AddReplica(c, n)
		} else {
			w.failed = append(w.failed, n)
			d.abandon(c, n)
		}
	}
	for _, failure := range failures {
		w.cause = failure.Err
		f.Repairs.NoteFailure(failure)
	}
	w.targets = nil
	targets, err := d.addTargets(asker, c)
	return c.Chunk, targets, err
}

// abandon gives up a write to one node. The replica is deleted, since it may have arrived all the same.
func (d *Draft) abandon(c *locations.Chunk, n *members.Node) {
	n.EndUpload(0, false)
	n.EndReplica(c.Footprint(), false)
	d.fleet.Deletions.Add(n, c.ID)
}

// AwaitRoom returns the result of Place or Stored unchanged, unless that was a
// lack of room. Then it tries again while eviction may make room, for at most
// Patience.
func (d *Draft) AwaitRoom(ctx context.Context, asker core.NodeID, id core.ChunkID, targets []core.Holder, err error) ([]core.Holder, error) {
	if !fault.Is(err, fault.Full) {
		return targets, err
	}
	f := d.fleet
	f.Loop.Lock()
	defer f.Loop.Unlock()
	c := f.Index.Chunks[id]
	for began := time.Now(); fault.Is(err, fault.Full) && time.Since(began) < f.Repairs.Patience && f.Cache.RequestRoom(); {
		if err := f.Loop.Pause(ctx); err != nil {
			return nil, err
		} else if d.writes[c] == nil {
			break
		}
		d.writes[c].failed = nil
		targets, err = d.addTargets(asker, c)
	}
	return targets, err
}

// addTargets chooses the targets that c still needs to be safe.
func (d *Draft) addTargets(asker core.NodeID, c *locations.Chunk) ([]core.Holder, error) {
	f, w := d.fleet, d.writes[c]
	for len(c.Holders)+len(w.targets) < d.safe() {
		n := f.Members.At(d.chooseTarget(asker, c, w))
		if n == nil {
			break
		} else if len(c.Holders)+len(w.targets) == 0 {
			d.firsts[n] += c.Length
			d.firstsTotal += c.Length
		}
		n.BeginReplica(c.Footprint())
		n.BeginUpload()
		w.targets = append(w.targets, n)
		taken := min(d.reserved, c.Length)
		d.reserved, f.Reserved = d.reserved-taken, f.Reserved-taken
	}
	switch {
	case len(w.targets) > 0:
		return members.Holders(w.targets, ticket.Write, c.Chunk), nil
	case len(c.Holders) >= d.safe() || (len(c.Holders) > 0 && d.mayWriteThrough()): // one will do until the commit writes through
		delete(d.writes, c)
		return nil, nil
	case fault.Is(w.cause, fault.Full) || slices.ContainsFunc(f.Members.Online, func(n *members.Node) bool { return n.Free < c.Footprint() }):
		return nil, members.ErrFull()
	case d.mayWriteThrough() && asker == core.FrontEnd():
		d.spooled[c.ID] = true
		return []core.Holder{{Node: core.FrontEnd()}}, nil
	case w.cause != nil:
		return nil, fault.Wrap(fault.Unavailable, w.cause, "too few benefactors could take the data; try again later")
	}
	return nil, errTooFew(len(c.Holders), d.safe())
}

// Adopt makes the chunks of another version the draft's too, so that it can read them, and keeps them until it is released.
func (d *Draft) Adopt(from *Ref) {
	f := d.fleet
	f.Loop.Lock()
	defer f.Loop.Unlock()
	for _, c := range from.version.Chunks {
		if !slices.Contains(c.Versions, d.version) {
			f.Index.Append(d.version, c.Chunk)
			f.Index.Review(c)
		}
	}
}

// Spooled returns the chunks that only the front end holds.
func (d *Draft) Spooled() []core.ChunkID {
	return loop.Get(d.fleet.Loop, func() []core.ChunkID { return slices.Collect(maps.Keys(d.spooled)) })
}

// Locate is core.Broker's Locate for the draft's chunks.
func (d *Draft) Locate(ctx context.Context, asker core.NodeID, id core.ChunkID, failures []core.Failure) ([]core.Holder, error) {
	if asker == core.FrontEnd() && loop.Get(d.fleet.Loop, func() bool { return d.spooled[id] }) {
		return []core.Holder{{Node: core.FrontEnd()}}, nil
	}
	return d.Ref.Locate(ctx, asker, id, failures)
}

// Online returns those of the draft's chunks that are on a benefactor that is online, or in the durable tier.
func (d *Draft) Online(chunks []core.Chunk) []core.Chunk { return d.filter(chunks, 1) }

// Safe returns those of the draft's chunks that may be acknowledged.
func (d *Draft) Safe(chunks []core.Chunk) []core.Chunk { return d.filter(chunks, d.safe()) }

func (d *Draft) filter(chunks []core.Chunk, replicas int) []core.Chunk {
	d.fleet.Loop.Lock()
	defer d.fleet.Loop.Unlock()
	return slices.DeleteFunc(slices.Clone(chunks), func(c core.Chunk) bool { return lacks(d.fleet.Index.Chunks[c.ID], replicas) })
}

func lacks(c *locations.Chunk, replicas int) bool { return c.Live() < replicas && !c.Durable() }

// MarkImported says that the draft's chunks have an origin, so that one replica is safe.
func (d *Draft) MarkImported() { d.fleet.Loop.Do(func() { d.plan.Replicas = 1 }) }

// AwaitSafe returns nil once each of the draft's chunks given may be
// acknowledged. It makes up for holders that have left since they were written.
func (d *Draft) AwaitSafe(ctx context.Context, chunks []core.Chunk) error {
	for {
		waits, err := d.wantSafe(chunks)
		if err != nil || len(waits) == 0 {
			return err
		}
		for _, w := range waits {
			if err := w.Await(ctx); err != nil {
				return err
			}
		}
	}
}

func (d *Draft) wantSafe(chunks []core.Chunk) (waits []*repair.Wait, err error) {
	f := d.fleet
	f.Loop.Lock()
	defer f.Loop.Unlock()
	for _, described := range chunks {
		if c := f.Index.Chunks[described.ID]; lacks(c, d.safe()) {
			if len(f.Members.Online) < d.safe() {
				return nil, errTooFew(len(f.Members.Online), d.safe())
			}
			waits = append(waits, f.Repairs.Want(c, d.safe(), nil, core.FrontEnd()))
		}
	}
	return waits, nil
}

// Release ends the upload. Chunks that no version has taken are deleted.
func (d *Draft) Release() {
	d.fleet.Loop.Do(func() {
		d.released = true
		d.fleet.Reserved -= d.reserved
		for c, w := range d.writes {
			for _, n := range w.targets {
				d.abandon(c, n)
			}
		}
		clear(d.writes)
	})
	d.Ref.Release()
}
