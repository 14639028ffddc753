package metadata

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
	"github.com/gleaner-grid/gleaner/metadata/fleet"
	"github.com/gleaner-grid/gleaner/metadata/kv"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

// flushesAtOnce counts the workers that take any file. One more takes only
// small files, and another makes bundles.
const flushesAtOnce = 4

// flushAttempt is one try at writing one object.
type flushAttempt struct {
	ctx    context.Context
	cancel context.CancelFunc
	began  time.Time
	items  []*flushItem
}

// flushItem is one version in an attempt. If neither stored nor err is set at the end, the version was skipped.
type flushItem struct {
	job    *flushJob
	id     core.VersionID
	before pacing

	reading *reading
	terms   fleet.VersionTerms
	content core.Version
	sha256  []byte
	stored  bool
	err     *core.FlushError
}

func (a *flushAttempt) has(id core.VersionID) bool {
	return slices.ContainsFunc(a.items, func(item *flushItem) bool { return item.id == id })
}

func (f *flusher) run(ctx context.Context) {
	var workers sync.WaitGroup
	for range flushesAtOnce {
		workers.Go(func() { f.work(ctx, &f.quick, &f.slow) })
	}
	workers.Go(func() { f.work(ctx, &f.quick) })
	f.work(ctx, &f.bundled)
	workers.Wait()
}

func (f *flusher) work(ctx context.Context, queues ...*flushQueue) {
	for ctx.Err() == nil {
		a, wait, pushed := f.take(ctx, queues)
		if a == nil {
			select {
			case <-pushed:
			case <-time.After(wait):
			case <-ctx.Done():
			}
			continue
		}
		f.flush(a)
		pause := f.finish(a)
		a.cancel()
		pace.Sleep(ctx, pause)
	}
}

// flush stores as one object those of an attempt's versions that can be read.
func (f *flusher) flush(a *flushAttempt) {
	s := f.service
	var ready []*flushItem
	var sent []core.Flush
	for _, item := range a.items {
		ref := s.retain(item.id)
		if ref == nil {
			continue
		}
		item.reading = s.read(ref)
		defer item.reading.Close()
		if f.prepare(a.ctx, item) {
			ready, sent = append(ready, item), append(sent, core.Flush{Handle: item.reading.handle, Version: item.content, SHA256: item.sha256})
		}
	}
	if len(ready) == 0 {
		return
	}
	name := ready[0].id
	if len(ready) > 1 {
		name = s.newVersionID()
	}
	defer s.writing.hold(name)()
	patient := pace.Patient(a.ctx, func(why error) { f.noteDelay(a, ready, why) })
	flushed, err := s.opts.Tier.Flush(patient, name, sent)
	if err != nil {
		why := core.AsFlushError(err)
		for _, item := range ready {
			if why.Version.IsZero() || why.Version == item.id {
				item.err = &why
			}
		}
		return
	}
	var marks sync.WaitGroup // all at once, so that they share commits
	for i, item := range ready {
		marks.Go(func() { f.record(context.WithoutCancel(a.ctx), item, flushed[i]) })
	}
	marks.Wait()
	if len(ready) > 1 {
		// Only the journal says what is in a bundle. If the sync fails, the journal
		// logs why and tries again.
		_ = s.syncJournal(a.ctx)
	}
}

// noteDelay shows a flush that is waiting for the tier as failing, until why is nil.
func (f *flusher) noteDelay(a *flushAttempt, items []*flushItem, why error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, item := range items {
		if why == nil {
			f.clearFailure(item.job)
		} else if a.ctx.Err() == nil && !item.job.unwanted {
			f.noteFailure(item.job, core.AsFlushError(why))
		}
	}
}

// prepare reports whether a version is to be written, and can be.
func (f *flusher) prepare(ctx context.Context, item *flushItem) bool {
	r := item.reading
	item.content = r.Content()
	extent := extentOf(item.content)
	f.mu.Lock()
	item.job.mostlyHoles = extent.mostlyHoles()
	f.mu.Unlock()
	fail := func(cause core.FlushCause, err error) bool {
		if err != nil {
			item.err = &core.FlushError{Cause: cause, Err: err}
		}
		return false
	}
	item.terms = r.Terms()
	if !item.terms.AwaitsFlush() {
		return false
	}
	if item.terms.Role == fleet.RoleSpare && extent.mostlyHoles() {
		return fail(core.CauseServer, f.keepAsScratch(ctx, item.id))
	}
	if err := extent.check(); err != nil {
		return fail(core.CauseFile, fault.Wrap(fault.Limit, err, "it has too many holes to be flushed; delete it, or fill them"))
	}
	if item.terms.Origin != nil {
		if err := r.fetchAll(ctx); err != nil {
			return fail(core.CauseOrigin, err)
		}
		if err := f.service.puller.saveSums(ctx, item.id); err != nil {
			return fail(core.CauseServer, err)
		}
		item.content = r.Content()
	}
	if err := r.Reachable(ctx, ranges.Of(0, r.Size())); err != nil {
		return fail(core.CauseBenefactors, err)
	}
	if header, err := f.service.namespace.Header(kv.WithLocalReads(ctx), item.id); err == nil { // or it has just been superseded
		item.sha256 = header.Digests.SHA256
	}
	return true
}

// keepAsScratch marks a version in the trash as scratch, so that it is not
// flushed. If it is taken out of the trash, its directory's policy has it
// flushed.
func (f *flusher) keepAsScratch(ctx context.Context, id core.VersionID) error {
	err := f.service.namespace.Rewrite(ctx, id, func(v *namespace.Stored) { v.Scratch = v.Scratch || v.State != namespace.StateLive })
	if fault.Is(err, fault.NotFound) {
		return nil
	}
	return err
}

// fetchAll reads every chunk of an imported version from its origin, so that all their checksums are known.
func (r *reading) fetchAll(ctx context.Context) error {
	_, err := r.Warm(ctx)
	if err == nil {
		_, err = r.Adler(ctx)
	}
	return err
}

// record notes a version's durable copy. If the file has been added to meanwhile,
// the copy is kept all the same, or a file that always grows would never have one.
func (f *flusher) record(ctx context.Context, item *flushItem, flushed core.Flushed) {
	key := item.terms.Key
	if key != "" { // a rotation of the master key reaches only the version that has taken its place
		f.mu.Lock()
		key = cmp.Or(f.service.fleet.Terms(item.job.id).Key, key)
		f.mu.Unlock()
	}
	err := f.service.namespace.MarkDurableOrRetired(ctx, namespace.Stored{
		Version: item.content, Keeping: namespace.Keeping{Replicas: item.terms.Replicas}, Key: key,
		Durable: &flushed.Copy, Digests: flushed.Digests,
	})
	item.stored = err == nil
	if err != nil {
		item.err = &core.FlushError{Cause: core.CauseServer, Err: err}
	}
}

// finish returns how long the worker should pause before its next attempt.
func (f *flusher) finish(a *flushAttempt) time.Duration {
	f.mu.Lock()
	defer f.mu.Unlock()
	shared := false
	for _, item := range a.items {
		j := item.job
		j.attempt = nil
		switch {
		case item.stored:
			j.flushed(item.before, a.began)
			j.expedited, j.inTrash = false, false
			f.noteSuccess(j)
		case item.err != nil && a.ctx.Err() == nil && !j.unwanted:
			shared = f.noteFailure(j, *item.err) || shared
		case item.err == nil && j.id == item.id && !f.service.fleet.Terms(j.id).AwaitsFlush():
			j.unwanted = true
		}
		if j.first.IsZero() && !j.unwanted { // the copy was lost as soon as it was made
			j.unflushed, j.first = j.size, time.Now()
		}
		f.schedule(j)
	}
	if !shared {
		return 0
	}
	f.pause = min(maxFlushPause, f.pause+flushDelay/2)
	return f.pause
}
