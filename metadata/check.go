package metadata

import (
	"context"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

const checksAtOnce = 4

// Depth is how closely a check looks.
type Depth uint8

// Each depth includes those before it.
const (
	// ByMetadata only asks what the server knows already.
	ByMetadata Depth = iota
	// BySize asks the durable tier for each object's length.
	BySize
	// ByContent reads every replica that is online, and every object.
	ByContent
)

// Finding is something about one file.
type Finding struct {
	Path core.Path
	// Trashed tells that the file is in the trash.
	Trashed bool
	// Damage is set if something is wrong. Otherwise the file is only at risk.
	Damage bool
	Text   string
}

// Checked sums up a check.
type Checked struct {
	Files int
	Bytes core.Bytes
	// Unread counts the durable copies that ByContent left unread, because they are offline.
	Unread int
}

// Check looks at the files in and below p, and at the trash if p is the root.
// It starts the repair of whatever it finds. report is called by one goroutine
// at a time.
func (s Admin) Check(ctx context.Context, p core.Path, depth Depth, report func(Finding)) (total Checked, err error) {
	if err := s.fleet.AwaitReady(ctx); err != nil {
		return total, err
	}
	checks, checkCtx := errgroup.WithContext(ctx)
	checks.SetLimit(checksAtOnce)
	var reporting sync.Mutex
	badCopies := false
	check := func(p core.Path, e core.Entry, trashed bool) error {
		total.Files, total.Bytes = total.Files+1, total.Bytes+e.Size
		checks.Go(func() error {
			findings, found, err := s.checkFile(checkCtx, p, e, trashed, depth)
			reporting.Lock()
			defer reporting.Unlock()
			badCopies = badCopies || found.badCopy
			if found.unread && depth == ByContent {
				total.Unread++
			}
			for _, f := range findings {
				f.Path, f.Trashed = p, trashed
				report(f)
			}
			return err
		})
		return checkCtx.Err()
	}
	err = s.namespace.Walk(ctx, p, func(v namespace.Visit) error {
		if v.IsDir {
			return nil
		}
		return check(v.Path, v.Entry, false)
	})
	if err == nil && p == core.Root && (depth > ByMetadata || s.losses.report().Trashed > 0) {
		err = s.namespace.Trash(ctx, func(item namespace.Trashed) error {
			if depth == ByMetadata && !s.fleet.Terms(item.Entry.Version).Loss.InTrash {
				return nil
			}
			return check(item.Path, item.Entry, true)
		})
	}
	if checkErr := checks.Wait(); checkErr != nil {
		err = checkErr
	}
	if badCopies && (p != core.Root || err != nil) {
		s.rechecker.hint()
	}
	s.losses.recordLost(ctx) // so that the status agrees with this report
	s.losses.nameFiles(ctx)
	if err == nil && p == core.Root && depth == ByContent {
		var damage error
		if damage, err = s.verifyJournal(ctx); damage != nil {
			report(Finding{Path: p, Damage: true, Text: "the journal was damaged, and is written anew: " + damage.Error()})
		}
	}
	return total, err
}

func (s Admin) checkFile(ctx context.Context, p core.Path, e core.Entry, trashed bool, depth Depth) (findings []Finding, found inspection, err error) {
	ref := s.retain(e.Version)
	if ref == nil {
		if now, err := s.Stat(ctx, namespace.Operator(), p); err == nil && now.Version == e.Version {
			findings = append(findings, Finding{Damage: true, Text: "its name refers to a version that the metadata lacks"})
		}
		return findings, found, nil
	}
	defer ref.Release()
	loss := ref.Terms().Loss
	if trashed && loss.Unreadable() && !loss.InTrash { // its owner deleted it after the loss, so it is not reported
		return nil, found, nil
	}
	if depth > ByMetadata {
		// The object of a lost file is read in case it has been put back.
		found, err = s.inspect(ctx, ref, depth, core.Effort{Read: depth == ByContent || loss.Lost})
		s.losses.confirmRecovered(ctx, e.Version, ref)
	}
	if found.unanswered != nil {
		findings = append(findings, Finding{Text: "its origin could not be checked: " + found.unanswered.Error()})
	}
	for _, text := range found.damage {
		findings = append(findings, Finding{Damage: true, Text: text})
	}
	if risk, atRisk := s.Assess(e.Version); atRisk && (!trashed || ref.Terms().Loss.InTrash) && !slices.Contains(found.damage, risk.Text) {
		findings = append(findings, risk)
	}
	return findings, found, err
}

// Assess finds a file at risk if it has a known loss, if its flush fails, or if
// the loss of one more disk could cost part of it.
func (s Admin) Assess(id core.VersionID) (risk Finding, found bool) {
	exposure, terms := s.fleet.Exposure(id), s.fleet.Terms(id)
	loss := terms.Loss
	// The fleet knows of a loss a moment before it is recorded.
	loss.Lost = loss.Lost || !exposure.Awaitable
	failure := s.flusher.failureOf(id)
	switch {
	case loss.Unreadable():
		return Finding{Damage: true, Text: describeLoss(loss)}, true
	case loss.Any() && failure != nil:
		return Finding{Text: describeLoss(loss) + ", but that fails: " + failure.Error()}, true
	case loss.Any():
		return Finding{Text: describeLoss(loss)}, true
	case exposure.Copies == 0:
		return Finding{Text: "part of it is only on benefactors that are offline"}, true
	case failure != nil:
		return Finding{Text: "it is not reaching the durable tier: " + failure.Error()}, true
	case exposure.Copies > 1 || (terms.Scratch && terms.Replicas == 1):
		return Finding{}, false
	case terms.Durable != nil:
		return Finding{Text: "part of it is only in the durable tier"}, true
	}
	return Finding{Text: "part of it is on one benefactor only, and not in the durable tier"}, true
}
