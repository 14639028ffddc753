package benefactor

import (
	"context"
	"errors"
	"net/netip"
	"time"

	"github.com/gleaner-grid/gleaner/benefactor/governor"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/disk"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

// pollEvery is how often the owner's wishes and the disk are checked. That reads
// only what the system has cached, so it does not wake a sleeping disk.
const pollEvery = 500 * time.Millisecond

// openNotes loads the wishes and the mark. It writes each note, so that their
// space is allocated before the disk fills.
func (b *Benefactor) openNotes(ctx context.Context) error {
	dir := b.opts.Dir
	var wishes Wishes
	err := Ask(ctx, dir, func(w *Wishes) {
		if b.opts.Settings.Space != 0 {
			w.Space = 0
		}
		wishes = *w
	})
	if err != nil {
		// A disk that is full or read-only can still serve.
		b.opts.Log.Warn().Err(err).Msg("cannot write the owner's wishes")
		if wishes, err = readNote[Wishes](dir, wishesNote); err != nil {
			return err
		}
	}
	b.applyWishes(wishes)
	if b.marks.mark, err = readNote[mark](dir, markNote); fault.Is(err, fault.Conflict) {
		return err
	} else if len(b.marks.mark.Era) == 0 {
		_ = writeNote(dir, markNote, mark{}, false) // save tries again
	}
	b.publish()
	return nil
}

// applyWishes puts the owner's wishes into effect.
func (b *Benefactor) applyWishes(w Wishes) {
	w = w.at(time.Now())
	b.store.SetSpace(b.state.space(w))
	b.store.SetRefusing(w.Withdrawing)
	b.wishes.Store(&w)
}

// watchOwner applies the owner's wishes and writes the notes, until ctx ends.
func (b *Benefactor) watchOwner(ctx context.Context) {
	for warned := false; pace.Sleep(ctx, pollEvery); {
		// If the disk has gone the note is missing, but the owner's last wishes still apply.
		before := b.store.Check()
		wishes, err := readNote[Wishes](b.opts.Dir, wishesNote)
		if errors.Join(before, b.store.Check()) != nil {
			wishes, err = *b.wishes.Load(), nil
		} else if err != nil {
			wishes = *b.wishes.Load()
			if !warned {
				b.opts.Log.Warn().Err(err).Msg("cannot read the owner's wishes; keeping to the last")
			}
		}
		warned = err != nil
		b.applyWishes(wishes)
		b.signalWake()
		b.publish()
		b.marks.save(b.opts.Dir, saveMarkEvery)
	}
}

// signalWake makes whoever waits on wake check again.
func (b *Benefactor) signalWake() {
	select {
	case b.wake <- struct{}{}:
	default:
	}
}

// publish writes the status note if it has changed. One goroutine calls it at a time.
func (b *Benefactor) publish() {
	usage := b.store.Usage()
	now := report{Online: b.online.Load(), Used: usage.Used, Replicas: usage.Chunks, Throttled: b.governor.Reason().String()}
	if b.published != nil && *b.published == now {
		return
	}
	if err := writeNote(b.opts.Dir, statusNote, now, false); err == nil {
		b.published = &now
	} else if !disk.IsFull(err) {
		b.opts.Log.Debug().Err(err).Msg("cannot write the status for the owner")
	}
}

// waitWhilePaused returns when the benefactor is not paused, or ctx has ended.
func (b *Benefactor) waitWhilePaused(ctx context.Context) {
	if b.wishes.Load().Paused {
		b.opts.Log.Info().Msg("paused by the owner; `gleaner donor resume` ends that")
	}
	for b.wishes.Load().Paused && ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-b.wake:
		}
	}
}

// withdrawn reports whether a withdrawal has nothing left to move.
func (b *Benefactor) withdrawn() bool {
	if !b.wishes.Load().Withdrawing {
		return false
	}
	usage := b.store.Usage()
	return usage.Chunks == 0 && usage.Used == 0 && b.store.Check() == nil
}

// govern runs the governor until ctx ends.
func (b *Benefactor) govern(ctx context.Context) {
	if err := governor.LowerPriority(); err != nil {
		b.opts.Log.Warn().Err(err).Msg("cannot lower the priority; the governor will only throttle")
	}
	b.governor.Run(ctx, func(reason governor.Reason) {
		b.signalWake()
		if reason == governor.None {
			b.opts.Log.Info().Msg("no longer throttling")
		} else {
			b.opts.Log.Info().Stringer("using", reason).Msg("throttling, since the owner is at work")
		}
	})
}

// Pace implements chunkio.Throttle. A benefactor that is stopping is not
// throttled, so that it frees its owner's machine soonest.
func (s *session) Pace(ctx context.Context, peer netip.Addr, n core.Bytes) error {
	if s.leaving.Load() {
		return nil
	}
	return s.governor.Pace(ctx, peer, n)
}
