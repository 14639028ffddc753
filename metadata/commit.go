package metadata

import (
	"context"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/store"
	"github.com/gleaner-grid/gleaner/metadata/kv"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

func (u *upload) Commit(ctx context.Context) error {
	var err error
	if u.base == onLatest {
		err = u.commitOnLatest(ctx)
	} else {
		err = u.commit(ctx)
	}
	if err != nil {
		u.Abandon(err)
		return err
	}
	u.release()
	if policy, err := u.service.InForce(kv.WithLocalReads(ctx), u.path); err != nil || policy != u.policy {
		u.service.wakeSweep()
	}
	if u.policy.Write == core.Pessimistic {
		if err := u.service.syncJournal(ctx); err != nil {
			return fault.Wrap(fault.Unavailable, err, "the file is stored, but its name has not reached the durable tier; to be sure, send the whole file again later, and do not repeat an append")
		}
	}
	return nil
}

// commitOnLatest applies a patch to whatever version the file has now.
func (u *upload) commitOnLatest(ctx context.Context) error {
	unlock, err := u.service.patches.lock(ctx, u.path)
	if err != nil {
		return err
	}
	defer unlock()
	for range raceAttempts {
		if u.file, err = u.service.namespace.Writable(ctx, u.who, u.path); err != nil {
			return err
		}
		u.baseVersion = core.Version{}
		if !u.file.Version.IsZero() {
			err = u.buildOn(u.file.Version)
		}
		if err == nil {
			err = u.commit(ctx)
		}
		if !fault.Is(err, fault.Conflict) {
			return err
		}
	}
	return errRaced()
}

// commit makes every byte safe, and only then swaps the version in.
func (u *upload) commit(ctx context.Context) error {
	written := u.chunks()
	content, err := u.assemble(ctx, written)
	if err != nil {
		return err
	}
	write := namespace.Write{Who: u.who, Path: u.path, Mode: u.intent.Mode, Version: namespace.Stored{
		Version: content, Key: u.wrapped,
		// An append or a patch does not turn a file that is not scratch into
		// scratch.
		Keeping: keeping(u.policy, u.plan.Scratch && (u.resumable() || u.baseVersion.ID.IsZero() || u.service.fleet.Terms(u.baseVersion.ID).Scratch)),
	}}
	if from := u.imported; from != nil {
		write.Version.Origin, write.ModTime, write.Over, write.Extends = &from.Origin, from.ModTime, from.over, from.over != nil
	}
	defer u.service.writing.hold(content.ID)()
	if !u.resumable() || (u.intent.Kind == store.Append && u.base == onNothing) {
		changed := covered(written)
		write.Over = &u.file.Version
		write.Extends = !slices.ContainsFunc(u.baseVersion.Chunks, func(c core.Chunk) bool {
			return changed.Overlaps(ranges.Range{Start: c.Offset, End: c.End()})
		})
	}
	if !u.resumable() && !u.baseVersion.ID.IsZero() {
		var done func()
		write.Extends, done = u.service.flusher.expect(content.ID, u.baseVersion.ID, covered(written).Total(), write.Extends)
		defer done()
	}
	if err := u.verify(ctx, &write.Version); err != nil {
		return err
	}
	if err := u.makeSafe(ctx, &write.Version); err != nil {
		return err
	}
	u.service.reservations.release(u) // or it would count twice for a moment
	err = u.service.commitVersion(ctx, write)
	if at := write.Version.Durable; err != nil && at != nil {
		// The commit failed. Marking a version that does not exist as durable lists
		// its object for deletion.
		_ = u.service.namespace.MarkDurable(context.WithoutCancel(ctx), content.ID, *at, core.Digests{})
	}
	return err
}

// assemble returns the version that the upload makes, if it is complete.
func (u *upload) assemble(ctx context.Context, written []core.Chunk) (core.Version, error) {
	chunks, cut := overlay(u.baseVersion.Chunks, u.unclaimed, written)
	switch base := u.service.fleet.Terms(u.baseVersion.ID); {
	case base.Key != "" && !u.hasKey(base.Key):
		return core.Version{}, fault.New(fault.Interrupted, "the file was replaced by an encrypted one meanwhile; send it again")
	case base.Origin != nil || !u.hasKey(base.Key):
		// The base's chunks must be stored again, not shared: they may vanish with
		// their origin, or are not encrypted.
		chunks = slices.DeleteFunc(chunks, func(c core.Chunk) bool {
			older := c.ID.Upload() != u.plan.ID
			if older {
				cut = append(cut, core.Piece{Chunk: c, Offset: c.Offset, Length: c.Length})
			}
			return older
		})
	}
	all := covered(chunks)
	for _, p := range cut {
		all = all.Add(ranges.Range{Start: p.Offset, End: p.Offset + p.Length})
	}
	size, arrived, data := all.End(), all.End(), all.Total()
	if !u.resumable() {
		size = max(size, u.baseVersion.Size)
	}
	if u.base == onFile { // its gaps are zeros that a patch left
		all = all.Add(ranges.Range{End: u.baseVersion.Size})
	}
	if kind := u.intent.Kind; kind == store.Append || kind == store.Patch {
		arrived = covered(written).Total()
	}
	switch {
	case u.base != onLatest && all.Prefix() < size:
		return core.Version{}, fault.New(fault.Interrupted, "no block held the byte at offset %d; the file is as it was", all.Prefix())
	case arrived < u.intent.Announced:
		return core.Version{}, fault.New(fault.Interrupted, "ALLO announced %d bytes and only %d came; the file is as it was", u.intent.Announced, arrived)
	}
	if err := u.checkHoles(extent{data: data, holes: size - data}); err != nil {
		return core.Version{}, err
	}
	if len(cut) > 0 {
		made, err := u.recut(ctx, cut)
		if err != nil {
			return core.Version{}, err
		}
		chunks = sortedByOffset(append(chunks, made...))
	}
	if !u.resumable() {
		chunks = u.joinFragments(ctx, chunks, written)
	}
	if len(chunks) > core.MaxChunks {
		return core.Version{}, fault.New(fault.Limit, "a file may have at most %d chunks; send it again whole, or begin another", core.MaxChunks)
	}
	return core.Version{ID: u.service.newVersionID(), Size: size, Chunks: chunks}, nil
}

// checkHoles refuses a version with too many holes, unless it only fills some of those that the file has.
func (u *upload) checkHoles(made extent) error {
	if err := made.check(); err != nil && made.holes >= extentOf(u.baseVersion).holes {
		return fault.Wrap(fault.Limit, err, "the file would have too many holes: %s; write its earlier parts first", fault.Message(err))
	}
	return nil
}

// makeSafe gets every chunk onto enough benefactors. Failing that, or where the
// policy asks, it writes the version through to the durable tier.
func (u *upload) makeSafe(ctx context.Context, v *namespace.Stored) error {
	why := "the file's policy asks for the durable tier, which did not take it"
	if u.policy.Write != core.Pessimistic || u.imported != nil {
		err := u.draft.AwaitSafe(ctx, v.Chunks)
		if err == nil || u.service.opts.Tier == nil || v.Scratch || ctx.Err() != nil {
			return err
		}
		why = "too few benefactors took the file, and the durable tier did not either"
	}
	if err := extentOf(v.Version).check(); err != nil {
		return err
	}
	flushed, err := u.service.opts.Tier.Flush(ctx, v.ID, []core.Flush{{Handle: u.handle, Version: v.Version}})
	if err != nil {
		return fault.Wrap(fault.Unavailable, err, "%s; try again later", why)
	}
	v.Durable, v.Digests.MD5, v.Digests.SHA256 = &flushed[0].Copy, flushed[0].Digests.MD5, flushed[0].Digests.SHA256
	return nil
}
