package metadata

import (
	"context"
	"maps"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/fleet"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

// lossTracker records losses in the versions' records, and keeps a copy of them in memory for the status.
type lossTracker struct {
	service *Service
	wake    chan struct{}
	names   fileNames
	// recording is held while lost versions are taken from the fleet and
	// recorded, so that the two are one step.
	recording sync.Mutex

	mu      sync.Mutex
	entries map[core.VersionID]*lossEntry
	counts  LossCounts
	// unsaved holds the changes that could not be stored yet, and failed is the last error.
	unsaved map[unsavedKey]func(*namespace.Stored)
	failed  error
}

type lossEntry struct {
	loss  core.Loss
	state namespace.State
	// due is when the flawed copy is next probed, and pause is the time from the last probe to due.
	due   time.Time
	pause time.Duration
	// recovered is true if the version was lost and seems whole again, which confirmRecovered has yet to prove.
	recovered bool
}

// unsavedKey lets a later finding about one copy of a version replace an earlier one.
type unsavedKey struct {
	version core.VersionID
	about   lossField
}

type lossField uint8

const (
	aboutDurable lossField = iota
	aboutOrigin
	aboutReplicas
	aboutLost
)

// LossCounts count the files with a known loss. Each is in one count.
type LossCounts struct {
	// Lost files cannot be read whole. Flawed ones can, but have a bad copy,
	// which does not count as a copy.
	Lost, Flawed int
	// Trashed files were in the trash already when their loss or flaw was found.
	Trashed int
}

// isShown reports whether the status shows a loss. Deleting or replacing the file hides it, unless the file was already
// in the trash when the loss was found.
func isShown(loss core.Loss, state namespace.State) bool {
	return loss.Any() && (state == namespace.StateLive || (state == namespace.StateTrashed && loss.InTrash))
}

func (c *LossCounts) add(e *lossEntry, n int) {
	switch {
	case !isShown(e.loss, e.state):
	case e.state == namespace.StateTrashed:
		c.Trashed += n
	case e.loss.Unreadable():
		c.Lost += n
	default:
		c.Flawed += n
	}
}

// set copies a version's loss and state from its record. A zero loss also stands for a version that is gone.
func (t *lossTracker) set(id core.VersionID, loss core.Loss, state namespace.State) {
	t.mu.Lock()
	defer t.mu.Unlock()
	old := t.entries[id]
	if (old == nil && !loss.Any()) || (old != nil && old.loss == loss && old.state == state) {
		return
	}
	if old != nil {
		t.counts.add(old, -1)
		delete(t.entries, id)
	}
	if loss.Any() {
		t.entries[id] = &lossEntry{loss: loss, state: state, due: time.Now().Add(firstProbePause), pause: firstProbePause}
		t.counts.add(t.entries[id], 1)
	}
	signal(t.wake)
}

func (t *lossTracker) saveError() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.unsaved) == 0 {
		return nil
	}
	return t.failed
}

// record changes a version's record of loss. If the metadata cannot take that
// now, the status says so and it is tried again.
func (t *lossTracker) record(ctx context.Context, key unsavedKey, change func(*namespace.Stored)) {
	err := t.service.namespace.NoteLoss(context.WithoutCancel(ctx), key.version, change)
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.unsaved, key)
	if err != nil {
		t.unsaved[key], t.failed = change, err
	}
}

func (t *lossTracker) saveUnsaved(ctx context.Context) {
	t.mu.Lock()
	unsaved := maps.Clone(t.unsaved)
	t.mu.Unlock()
	for key, change := range unsaved {
		if ctx.Err() == nil {
			t.record(ctx, key, change)
		}
	}
}

// noteCopy records the state of a version's durable copy. seen is the record as the caller read it. Nothing changes if
// the copy has been replaced, or its state recorded, since then.
func (t *lossTracker) noteCopy(ctx context.Context, seen namespace.Stored, flaw core.Flaw, why error) {
	if flaw == seen.Loss.Durable {
		return
	}
	if flaw == core.Sound {
		t.service.opts.Log.Info().Stringer("version", seen.ID).Str("object", seen.Durable.Object).Msg("a durable copy is good again")
	} else {
		t.service.opts.Log.Error().Stringer("version", seen.ID).Str("object", seen.Durable.Object).Err(why).Msg("a durable copy is damaged or missing")
	}
	t.record(ctx, unsavedKey{seen.ID, aboutDurable}, func(v *namespace.Stored) {
		if v.Durable != nil && *v.Durable == *seen.Durable && v.Loss.Durable == seen.Loss.Durable {
			v.Loss.Durable = flaw
		}
	})
}

// noteBadCopy is called by the fleet for a copy that failed a restore, or the proof before an eviction.
func (t *lossTracker) noteBadCopy(id core.VersionID, at core.DurableCopy, why error) {
	seen := namespace.Stored{Version: core.Version{ID: id}, Durable: &at}
	t.noteCopy(context.Background(), seen, flawOfCopy(why), why)
	t.service.rechecker.hint()
}

func flawOfCopy(err error) core.Flaw {
	switch fault.KindOf(err) {
	case fault.NotFound:
		return core.Missing
	case fault.Corrupt:
		return core.Damaged
	default:
		return core.Sound
	}
}

// recordLost writes down which versions the fleet has found lost.
func (t *lossTracker) recordLost(ctx context.Context) {
	t.recording.Lock()
	defer t.recording.Unlock()
	var saves errgroup.Group // many at once, so that they share commits
	saves.SetLimit(recheckBatch)
	for id, lost := range t.service.fleet.TakeLossChanges() {
		if !lost {
			t.noteRecovered(id)
			continue
		}
		t.service.opts.Log.Error().Stringer("version", id).Msg("part of a file has no copy left; `gleaner check --at-risk` names it")
		saves.Go(func() error {
			t.record(ctx, unsavedKey{id, aboutLost}, func(v *namespace.Stored) { v.Loss.Lost = true })
			return nil
		})
	}
	_ = saves.Wait() // none fails
}

func (t *lossTracker) noteRecovered(id core.VersionID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if e := t.entries[id]; e != nil {
		e.recovered = true
	}
}

// confirmRecovered clears a version's Lost flag if the version is proved whole.
func (t *lossTracker) confirmRecovered(ctx context.Context, id core.VersionID, ref *fleet.Ref) {
	if ref.Terms().Loss.Lost && ref.ProveWhole(ctx) {
		t.record(ctx, unsavedKey{id, aboutLost}, func(v *namespace.Stored) { v.Loss.Lost = false })
	}
}

// describeLoss gives the cause in words that follow a file's name.
func describeLoss(l core.Loss) string {
	var causes []string
	add := func(flaw core.Flaw, missing, damaged, doubted string) {
		if text := map[core.Flaw]string{core.Missing: missing, core.Damaged: damaged, core.Doubted: doubted}[flaw]; text != "" {
			causes = append(causes, text)
		}
	}
	add(l.Durable, "its durable copy is missing", "its durable copy is damaged", "its durable copy cannot be confirmed")
	add(l.Origin, "its origin no longer has it", "its origin gives other bytes than before", "its origin refuses it, or has archived it")
	add(l.Replicas, "", "its replicas were altered, and no good copy is within reach", "a replica was altered, and it is not known which is right")
	switch all := strings.Join(causes, ", and "); {
	case l.Lost && l.Durable == core.Sound && l.Origin == core.Sound:
		return "part of it is lost: no benefactor has it, nor has the durable tier"
	case l.Lost:
		return "part of it is lost: " + all + ", and no benefactor has that part"
	case l.Durable != core.Sound && !l.Unreadable():
		return all + "; it is being written again"
	default:
		return all
	}
}
