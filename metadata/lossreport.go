package metadata

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

// MaxNamed bounds the losses that a status names, and likewise the failures to flush.
const MaxNamed = 100

// FileName is the path of a version's file, and whether it is in the trash.
type FileName struct {
	Path    core.Path
	Trashed bool
}

// NamedLoss is one file with a known loss.
type NamedLoss struct {
	FileName
	core.Loss
	Cause string
}

// NamedFailure is one file that cannot be flushed.
type NamedFailure struct {
	FileName
	FlushFailure
}

// Losses is all that is known to be wrong with files. The counts are exact;
// names follow a moment later, since finding one takes a walk of the tree.
type Losses struct {
	LossCounts
	// Named lists up to MaxNamed of the losses, the most severe first.
	Named []NamedLoss
	// Unsaved is why some loss could not be recorded yet.
	Unsaved error
	// Unflushable counts the files whose last flush failed, and Failures has the oldest. Their Path may be empty.
	Unflushable int
	Failures    []NamedFailure
	Recheck     RecheckStatus
}

// fileNames holds the names of the few versions that the status names.
type fileNames struct {
	// finding lets one caller at a time look for them.
	finding sync.Mutex
	known   atomic.Pointer[map[core.VersionID]FileName]
}

func (n *fileNames) get() map[core.VersionID]FileName {
	if known := n.known.Load(); known != nil {
		return *known
	}
	return nil
}

func (t *lossTracker) report() Losses {
	names := t.names.get()
	report := Losses{Unsaved: t.saveError(), Recheck: t.service.rechecker.status()}
	failures, total := t.service.flusher.failures()
	report.Unflushable = total
	for _, f := range failures[:min(len(failures), MaxNamed)] {
		report.Failures = append(report.Failures, NamedFailure{names[f.Version], f})
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	report.LossCounts = t.counts
	for id, name := range names {
		if e := t.entries[id]; e != nil && isShown(e.loss, e.state) {
			name.Trashed = e.state == namespace.StateTrashed
			report.Named = append(report.Named, NamedLoss{name, e.loss, describeLoss(e.loss)})
		}
	}
	slices.SortFunc(report.Named, func(x, y NamedLoss) int {
		return cmp.Or(cmp.Compare(severity(y.Loss, y.Trashed), severity(x.Loss, x.Trashed)), cmp.Compare(x.Path, y.Path))
	})
	report.Named = report.Named[:min(len(report.Named), MaxNamed)]
	return report
}

func severity(loss core.Loss, trashed bool) int {
	switch {
	case trashed:
		return 0
	case loss.Unreadable():
		return 2
	}
	return 1
}

// worst returns the versions that the status should name: the most severe losses, up to MaxNamed.
func (t *lossTracker) worst() []core.VersionID {
	type ranked struct {
		id       core.VersionID
		severity int
	}
	var all []ranked
	t.mu.Lock()
	for id, e := range t.entries {
		if isShown(e.loss, e.state) {
			all = append(all, ranked{id, severity(e.loss, e.state == namespace.StateTrashed)})
		}
	}
	t.mu.Unlock()
	slices.SortFunc(all, func(x, y ranked) int { return cmp.Or(y.severity-x.severity, slices.Compare(x.id[:], y.id[:])) })
	ids := make([]core.VersionID, min(len(all), MaxNamed))
	for i := range ids {
		ids[i] = all[i].id
	}
	return ids
}

// nameFiles finds the paths of the versions that the status names. It walks the tree or the trash only for a path that
// is not yet known, or has changed.
func (t *lossTracker) nameFiles(ctx context.Context) {
	t.names.finding.Lock()
	defer t.names.finding.Unlock()
	wanted := t.worst()
	failures, _ := t.service.flusher.failures()
	for _, f := range failures[:min(len(failures), MaxNamed)] {
		wanted = append(wanted, f.Version)
	}
	old, names := t.names.get(), map[core.VersionID]FileName{}
	sought := map[namespace.State]map[core.VersionID]bool{namespace.StateLive: {}, namespace.StateTrashed: {}}
	for _, id := range wanted {
		v, err := t.service.namespace.Header(ctx, id)
		if name, known := old[id]; err == nil && known && t.stillNames(ctx, name, v) {
			names[id] = name
		} else if err == nil && sought[v.State] != nil {
			sought[v.State][id] = true
		}
	}
	errAllFound := errors.New("all are found")
	found := func(among map[core.VersionID]bool, id core.VersionID, name FileName) error {
		if among[id] {
			names[id] = name
			delete(among, id)
		}
		if len(among) == 0 {
			return errAllFound
		}
		return nil
	}
	// A walk that fails leaves its names to the next round.
	if live := sought[namespace.StateLive]; len(live) > 0 {
		_ = t.service.namespace.Walk(ctx, core.Root, func(v namespace.Visit) error { return found(live, v.Version, FileName{Path: v.Path}) })
	}
	if trashed := sought[namespace.StateTrashed]; len(trashed) > 0 {
		_ = t.service.namespace.Trash(ctx, func(item namespace.Trashed) error {
			return found(trashed, item.Entry.Version, FileName{item.Path, true})
		})
	}
	t.names.known.Store(&names)
}

func (t *lossTracker) stillNames(ctx context.Context, name FileName, v namespace.Stored) bool {
	if name.Trashed {
		return v.State == namespace.StateTrashed
	}
	entry, err := t.service.Stat(ctx, namespace.Operator(), name.Path)
	return err == nil && entry.Version == v.ID
}
