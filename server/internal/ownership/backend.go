package ownership

import (
	"context"
	"io"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// Backend returns the place, guarded: it is changed only while it is our tier,
// and only then does it say that an object is absent. It is an Archive if the place is.
func (g *Guard) Backend() backend.Backend {
	b := guarded{g.opts.Place, g}
	if archive, ok := g.opts.Place.(backend.Archive); ok {
		return guardedArchive{b, archive}
	}
	return b
}

type guarded struct {
	backend.Backend
	guard *Guard
}

func (b guarded) Traits() backend.Traits { return backend.TraitsOf(b.Backend) }

func (b guarded) Put(ctx context.Context, name string, size core.Bytes, src backend.Source) error {
	return b.store(ctx, name, func() error { return b.Backend.Put(ctx, name, size, src) })
}

func (b guarded) PutIf(ctx context.Context, name string, size core.Bytes, src backend.Source, tag backend.Tag) error {
	return b.store(ctx, name, func() error { return backend.PutIf(ctx, b.Backend, name, size, src, tag) })
}

func (b guarded) store(ctx context.Context, name string, put func() error) error {
	traits, confirm := b.Traits(), b.guard.Confirm
	// A late write of file data harms nobody, since the name says what the bytes are.
	if traits.Metered && backend.IsData(name) {
		confirm = b.guard.confirmLately
	}
	if err := confirm(ctx); err != nil {
		return err
	}
	if err := put(); err != nil || traits.Metered || traits.Sequential {
		return err
	}
	return b.guard.Confirm(ctx) // a disk may have been unmounted in between
}

func (b guarded) Delete(ctx context.Context, name string) error {
	if err := b.guard.Confirm(ctx); err != nil {
		return err
	}
	return b.Backend.Delete(ctx, name)
}

func (b guarded) Sweep(ctx context.Context) error {
	if err := b.guard.Confirm(ctx); err != nil {
		return err
	}
	return b.Backend.Sweep(ctx)
}

func (b guarded) Get(ctx context.Context, name string, offset, length core.Bytes) (io.ReadCloser, error) {
	body, err := b.Backend.Get(ctx, name, offset, length)
	return body, b.checkAbsence(ctx, err)
}

func (b guarded) Stat(ctx context.Context, name string) (backend.Object, error) {
	object, err := b.Backend.Stat(ctx, name)
	return object, b.checkAbsence(ctx, err)
}

func (b guarded) List(ctx context.Context, prefix string, fn func(backend.Object) error) error {
	if err := b.Backend.List(ctx, prefix, fn); err != nil {
		return err
	}
	return b.guard.Confirm(ctx)
}

// checkAbsence keeps an empty or foreign place from passing for a tier that has lost an object.
func (b guarded) checkAbsence(ctx context.Context, err error) error {
	if fault.Is(err, fault.NotFound) {
		if outage := b.guard.Confirm(ctx); outage != nil {
			return outage
		}
	}
	return err
}

type guardedArchive struct {
	guarded
	archive backend.Archive
}

func (b guardedArchive) Discard(name string) { b.archive.Discard(name) }

func (b guardedArchive) Recall(ctx context.Context, batch []backend.Recall) {
	checked := make([]backend.Recall, len(batch))
	for i, r := range batch {
		checked[i] = r
		checked[i].Done = func(err error) { r.Done(b.checkAbsence(ctx, err)) }
	}
	b.archive.Recall(ctx, checked)
}
