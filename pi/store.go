package pi

import (
	"context"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/fault"
	"github.com/gleaner-grid/gleaner/internal/ranges"
	"github.com/gleaner-grid/gleaner/internal/transfer"
)

const (
	checkpointEvery = 5 * time.Second
	// hangUpWait covers the time between a dying client's two connections
	// closing. In stream mode only that tells a cut file from a whole one.
	hangUpWait = 25 * time.Millisecond
)

func (s *session) store(ctx context.Context, p core.Path) reply {
	return s.upload(ctx, p, transfer.Intent{Kind: transfer.Replace})
}

func (s *session) appendTo(ctx context.Context, p core.Path) reply {
	return s.upload(ctx, p, transfer.Intent{Kind: transfer.Append})
}

func (s *session) upload(ctx context.Context, p core.Path, intent transfer.Intent) reply {
	began := time.Now()
	result, err := s.receive(ctx, p, intent)
	return s.conclude("upload", p, began, result, err)
}

// completeIntent adds what REST, ALLO and SIZE said.
func (s *session) completeIntent(ctx context.Context, p core.Path, intent transfer.Intent) (transfer.Intent, error) {
	next, err := s.takeNext()
	told := s.told
	s.told.path = ""
	if !s.terms.ASCII || s.terms.Blocks {
		intent.Announced = next.announced
	}
	switch {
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

func (s *session) receive(ctx context.Context, p core.Path, intent transfer.Intent) (transfer.Result, error) {
	intent, err := s.completeIntent(ctx, p, intent)
	if err == nil {
		err = s.channel.Check(s.terms, false)
	}
	if err != nil {
		return transfer.Result{}, err
	}
	u, err := s.opts.Files.OpenWrite(ctx, *s.user, p, intent)
	if err != nil {
		return transfer.Result{}, err
	}
	base := u.Start()
	if s.terms.Blocks && intent.Kind == transfer.Resume {
		base = 0 // the headers have the offsets
	}
	stop := s.keepCheckpoints(ctx, u)
	result, err := s.channel.Receive(ctx, s.terms, u, base, s.begin(""))
	stop()
	if err == nil && !s.terms.Blocks && intent.Announced == 0 {
		err = awaitHangUp(ctx, result.Bytes > 0 && !u.Replaces())
	}
	if err != nil {
		u.Abandon(err)
		return result, err
	}
	return result, u.Commit(ctx)
}

// awaitHangUp is brief when no old version is at stake: storing the last chunk
// has taken long enough to notice most hang-ups.
func awaitHangUp(ctx context.Context, brief bool) error {
	if !brief {
		select {
		case <-ctx.Done():
		case <-time.After(hangUpWait):
		}
	}
	if err := context.Cause(ctx); err != nil {
		return fault.Wrap(fault.Interrupted, err, "the upload was cut short; the file is as it was")
	}
	return nil
}

// keepCheckpoints saves an upload's progress until stop is called.
func (s *session) keepCheckpoints(ctx context.Context, u transfer.Upload) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var keeper sync.WaitGroup
	keeper.Go(func() {
		tick := time.NewTicker(checkpointEvery)
		defer tick.Stop()
		for {
			select {
			case <-ctx.Done():
				return
			case <-tick.C:
				// The commit will report whatever stands in the way.
				_, _ = u.Checkpoint(ctx)
			}
		}
	})
	return func() { cancel(); keeper.Wait() }
}
