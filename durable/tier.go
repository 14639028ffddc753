package durable

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/chunk/chunkio"
	"github.com/gleaner-grid/gleaner/internal/core"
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
	// TrustOffline takes an offline object's length as proof where only a recall could give more.
	TrustOffline bool
}

// Tier moves versions to a back end and chunks back.
type Tier struct {
	opts          Options
	reads, writes budget
	proofBytes    atomic.Int64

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

// Prepare checks that the back end is this store's. It must succeed once before
// the back end is changed or verified, since the back end may have been
// unreachable at the start.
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
