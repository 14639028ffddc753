package pi

import (
	"context"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/gateway"
	"github.com/gleaner-grid/gleaner/internal/store"
	"github.com/gleaner-grid/gleaner/internal/transfer"
)

// In stream mode a killed client's data connection ends like a finished one's. Only the
// close of its control connection, which follows within these times, tells them apart.
const hangUpWait, hangUpWaitToReplace = 4 * time.Millisecond, 25 * time.Millisecond

func (s *session) store(ctx context.Context, p core.Path) reply {
	return s.upload(ctx, p, store.Intent{Kind: store.Replace})
}

func (s *session) appendTo(ctx context.Context, p core.Path) reply {
	return s.upload(ctx, p, store.Intent{Kind: store.Append})
}

func (s *session) upload(ctx context.Context, p core.Path, intent store.Intent) reply {
	t := s.newTransfer(core.Upload, p)
	return s.finish(ctx, t, s.receive(ctx, t, intent))
}

// completeIntent adds what REST, ALLO and SIZE said.
func (s *session) completeIntent(ctx context.Context, p core.Path, intent store.Intent) (store.Intent, error) {
	next, err := s.checkedNext()
	lastSize := s.lastSize
	s.lastSize.path = ""
	if !s.terms.ASCII || s.terms.Blocks {
		intent.Announced = next.announced
	}
	intent.Client = s.client
	switch {
	case len(next.skipped) > 0 && intent.Kind == store.Patch:
		return intent, fault.New(fault.BadResume, "an interrupted ESTO is not kept; send its whole range again")
	case len(next.skipped) > 0:
		intent.Kind, intent.Held = store.Resume, next.skipped
	case intent.Kind == store.Append && lastSize.path == p:
		// More may have been kept since SIZE was answered.
		if _, partial, _ := s.opts.Gateway.Length(ctx, *s.user, p); partial || lastSize.length > 0 {
			intent.Kind, intent.Held = store.Resume, ranges.Of(0, lastSize.length)
		}
	}
	return intent, err
}

// receive takes an upload's bytes, and leaves it ready to be committed.
func (s *session) receive(ctx context.Context, t *gateway.Transfer, intent store.Intent) error {
	// With STOR the headers have the file's own offsets.
	absolute := s.terms.Blocks && intent.Kind == store.Replace
	intent, err := s.completeIntent(ctx, t.Path, intent)
	if err == nil && s.nextPassive.delayedReply == none { // before anything is opened
		err = s.channel.Check(s.terms, false)
	}
	if err == nil {
		err = t.OpenWrite(ctx, intent)
	}
	if err != nil {
		return err
	}
	if s.next.expected != nil {
		t.Upload.Expect(*s.next.expected)
	}
	terms, err := s.readyChannel(ctx, transfer.Purpose{Upload: true, Sealed: t.Upload.Key() != nil})
	if err != nil {
		return err
	}
	in := transfer.Intake{Upload: t.Upload, Base: t.Upload.Start(), Meter: &t.Meter}
	if absolute {
		in.Base, t.OnCheckpoint = 0, s.sendRangeMarker
	}
	t.Begin(intent.Announced)
	stop := s.startPerformanceMarkers(ctx, &t.Meter)
	t.Result, err = s.channel.Receive(ctx, terms, in, s.begin(""))
	stop()
	if err == nil && !s.terms.Blocks && intent.Announced == 0 {
		err = s.awaitHangUp(ctx, t.Upload.Replaces())
	}
	return err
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
