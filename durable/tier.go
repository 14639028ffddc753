package durable

import (
	"context"
	"io"
	"sync"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/checksum"
	"github.com/gleaner-grid/gleaner/internal/chunkio"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/fault"
)

// Recaller brings objects back from tape or an archive.
type Recaller interface {
	// Want returns fault.Pending, or why the recall failed.
	Want(name string, awaited bool) error
}

// Options configure a Tier.
type Options struct {
	Backend backend.Backend
	Cluster core.ClusterID
	// ID is what Claim returned.
	ID     string
	Chunks *chunkio.Client
	Broker core.Broker
	// Recalls is nil for a back end whose objects are always online.
	Recalls Recaller
}

// Tier moves versions to a back end and chunks back.
type Tier struct {
	opts          Options
	reads, writes budget

	mu    sync.Mutex
	ready bool
}

// New returns a tier with no budgets. It need not be reachable yet.
func New(o Options) *Tier { return &Tier{opts: o} }

// SetBudgets takes effect at once, on transfers under way too.
func (t *Tier) SetBudgets(read, write core.Rate) {
	t.reads.limiter.Set(read)
	t.writes.limiter.Set(write)
}

// ReadBytes counts the file data that has been read.
func (t *Tier) ReadBytes() core.Bytes { return t.reads.total() }

// Written counts the file data that has been sent.
func (t *Tier) Written() core.Bytes { return t.writes.total() }

// Prepare must have succeeded once before the back end is changed or judged: it
// may have been out of reach when the server started.
func (t *Tier) Prepare(ctx context.Context) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ready {
		return nil
	}
	if _, err := Claim(ctx, t.opts.Backend, t.opts.Cluster, t.opts.ID); err != nil {
		return err
	}
	// Leftovers only take space, and some stores do not let them be listed.
	_ = t.opts.Backend.Sweep(ctx)
	t.ready = true
	return nil
}

// ObjectName returns where a version is kept unless it is in a bundle. Objects
// are spread over 256 folders by the id's last byte.
func ObjectName(id core.VersionID) string {
	name := id.String()
	return backend.DataPrefix + name[len(name)-2:] + "/" + name
}

// Restore passes one chunk from one ranged read to a benefactor, which refuses
// it unless it matches the chunk's sum.
func (t *Tier) Restore(ctx context.Context, from core.DurableCopy, c core.Chunk, to core.Holder, awaited bool) error {
	open := func(ctx context.Context) (io.ReadCloser, error) {
		return t.opts.Backend.Get(ctx, from.Object, from.Offset+c.Offset, c.Length)
	}
	// The first is opened here, so that no benefactor is troubled during a recall.
	first, err := open(ctx)
	if fault.Is(err, fault.Pending) && t.opts.Recalls != nil {
		return t.opts.Recalls.Want(from.Object, awaited)
	} else if err != nil {
		return err
	}
	defer first.Close()
	var once sync.Once
	err = t.opts.Chunks.Session(nil, "").Pipe(ctx, to, c, func(ctx context.Context, w io.Writer) (err error) {
		var body io.ReadCloser
		if once.Do(func() { body = first }); body == nil {
			if body, err = open(ctx); err != nil {
				return err
			}
		}
		defer body.Close()
		defer context.AfterFunc(ctx, func() { _ = body.Close() })()
		_, err = io.Copy(t.reads.meter(ctx, w), body)
		return err
	})
	if archive, ok := t.opts.Backend.(backend.Archive); ok && fault.Is(err, fault.Corrupt) {
		archive.Discard(from.Object)
	}
	return err
}

// Remove deletes an object.
func (t *Tier) Remove(ctx context.Context, at core.DurableCopy) error {
	if err := t.Prepare(ctx); err != nil {
		return err
	}
	return t.opts.Backend.Delete(ctx, at.Object)
}

// Objects lists the objects of file data, and none that Gleaner would not have made.
func (t *Tier) Objects(ctx context.Context, fn func(at core.DurableCopy, size core.Bytes)) error {
	if err := t.Prepare(ctx); err != nil {
		return err
	}
	return t.opts.Backend.List(ctx, backend.DataPrefix, func(o backend.Object) error {
		if at := (core.DurableCopy{Object: o.Name}); o.Name == ObjectName(at.Name()) || o.Name == bundleName(at.Name()) {
			fn(at, o.Size)
		}
		return nil
	})
}

// Verify is fault.Corrupt or fault.NotFound if a version's copy is bad. With a
// nil pace it checks only the length; otherwise it reads each chunk, and calls
// pace after it. It never starts a recall: what is offline passes.
func (t *Tier) Verify(ctx context.Context, at core.DurableCopy, v core.Version, pace func(core.Bytes) error) error {
	if err := t.Prepare(ctx); err != nil {
		return fault.Wrap(fault.Unavailable, err, "the durable tier cannot be checked")
	}
	object, err := t.opts.Backend.Stat(ctx, at.Object)
	switch {
	case fault.Is(err, fault.Unsupported):
		return nil
	case err != nil:
		return err
	case object.Size < at.Offset+v.Size || (at.Offset == 0 && object.Size != v.Size):
		return fault.New(fault.Corrupt, "the object has %d bytes", object.Size)
	case pace == nil || backend.TraitsOf(t.opts.Backend).Offline:
		return nil
	}
	for _, c := range v.Chunks {
		if err := t.verifyChunk(ctx, at, c); fault.Is(err, fault.Pending) {
			return nil
		} else if err != nil {
			return err
		}
		if err := pace(c.Length); err != nil {
			return err
		}
	}
	return nil
}

// Confirm returns nil if the object is there now and long enough for the chunk.
// With read set it also checks the chunk's bytes, unless they are offline.
func (t *Tier) Confirm(ctx context.Context, at core.DurableCopy, c core.Chunk, read bool) error {
	if err := t.Prepare(ctx); err != nil {
		return err
	}
	switch object, err := t.opts.Backend.Stat(ctx, at.Object); {
	case fault.Is(err, fault.Unsupported):
		return nil // a tape whose word for its puts is all that there is
	case err != nil:
		return err
	case object.Size < at.Offset+c.End():
		return fault.New(fault.Corrupt, "the object has %d bytes", object.Size)
	case !read || backend.TraitsOf(t.opts.Backend).Offline:
		return nil
	}
	if err := t.verifyChunk(ctx, at, c); !fault.Is(err, fault.Pending) {
		return err
	}
	return nil
}

func (t *Tier) verifyChunk(ctx context.Context, at core.DurableCopy, c core.Chunk) error {
	body, err := t.opts.Backend.Get(ctx, at.Object, at.Offset+c.Offset, c.Length)
	if err != nil {
		return err
	}
	defer body.Close()
	var table checksum.Builder
	if _, err := io.Copy(t.reads.meter(ctx, &table), body); err != nil {
		return err
	}
	if table.Table().Sum() != c.Sum {
		return fault.New(fault.Corrupt, "the bytes from offset %d do not match their checksum", c.Offset)
	}
	return nil
}
