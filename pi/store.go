package pi

import (
	"context"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/transfer"
)

// These cover the time between a dying client's two connections closing.
// In stream mode only that tells a cut file from a whole one.
const hangUpWait, hangUpWaitToReplace = 4 * time.Millisecond, 25 * time.Millisecond

func (s *session) store(ctx context.Context, p core.Path) reply {
	return s.upload(ctx, p, transfer.Intent{Kind: transfer.Replace})
}

func (s *session) appendTo(ctx context.Context, p core.Path) reply {
	return s.upload(ctx, p, transfer.Intent{Kind: transfer.Append})
}

func (s *session) upload(ctx context.Context, p core.Path, intent transfer.Intent) reply {
	began := time.Now()
	result, err := s.receive(ctx, p, intent)
	return s.conclude(core.Upload, p, began, result, err)
}

// completeIntent adds what REST, ALLO and SIZE said.
func (s *session) completeIntent(ctx context.Context, p core.Path, intent transfer.Intent) (transfer.Intent, error) {
	next, err := s.checkedNext()
	told := s.told
	s.told.path = ""
	if !s.terms.ASCII || s.terms.Blocks {
		intent.Announced = next.announced
	}
	intent.Expected, intent.Client = next.expected, s.client
	switch {
	case len(next.done) > 0 && intent.Kind == transfer.Patch:
		return intent, fault.New(fault.BadResume, "an interrupted ESTO is not kept; send its whole range again")
	case len(next.done) > 0:
		intent.Kind, intent.Held = transfer.Resume, next.done
	case intent.Kind == transfer.Append && told.path == p:
		// More may have been kept since SIZE was answered.
		if _, partial, _ := s.opts.Files.Length(ctx, *s.user, p); partial || told.length > 0 {
			intent.Kind, intent.Held = transfer.Resume, ranges.Of(0, told.length)
		}
	}
	return intent, err
}

func (s *session) receive(ctx context.Context, p core.Path, intent transfer.Intent) (_ transfer.Result, err error) {
	// With STOR the headers have the file's own offsets.
	absolute := s.terms.Blocks && intent.Kind == transfer.Replace
	intent, err = s.completeIntent(ctx, p, intent)
	if err == nil && s.passivity.owed == none { // before anything is opened
		err = s.channel.Check(s.terms, false)
	}
	if err != nil {
		return transfer.Result{}, err
	}
	u, err := s.opts.Files.OpenWrite(ctx, *s.user, p, intent)
	if err != nil {
		return transfer.Result{}, err
	}
	terms, err := s.ready(ctx, transfer.Purpose{Upload: true, Sealed: u.Key() != nil})
	if err != nil {
		u.Abandon(fault.Wrap(fault.NoConnection, err, "the upload did not begin"))
		return transfer.Result{}, err
	}
	in := transfer.Intake{Upload: u, Base: u.Start(), Meter: &transfer.Meter{}}
	if absolute {
		in.Base = 0
	}
	end := s.show(core.Upload, p, intent.Announced, in.Meter)
	defer func() { end(err) }()
	stop := s.follow(ctx, in, absolute)
	result, err := s.channel.Receive(ctx, terms, in, s.begin(""))
	stop()
	if err == nil && !s.terms.Blocks && intent.Announced == 0 {
		err = s.awaitHangUp(ctx, u.Replaces())
	}
	if err != nil {
		u.Abandon(err)
		return result, err
	}
	return result, u.Commit(ctx)
}

func (s *session) awaitHangUp(ctx context.Context, replaces bool) error {
	wait := hangUpWait
	if replaces {
		wait = hangUpWaitToReplace
	}
	select {
	case <-ctx.Done():
	case <-time.After(wait):
	}
	if err := context.Cause(ctx); err != nil || hasHungUp(s.control.socket) {
		return fault.Wrap(fault.Interrupted, err, "the upload was cut short; the file is as it was")
	}
	return nil
}
