package metadata

import (
	"context"
	"fmt"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/fault"
	"github.com/gleaner-grid/gleaner/metadata/fleet"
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
	// Damage is something wrong; without it the file is only at risk.
	Damage bool
	Text   string
}

// Check looks at the files in and below p, and at the trash if p is the root.
// It starts the repair of whatever it finds. report is called by one goroutine
// at a time.
func (s *Service) Check(ctx context.Context, p core.Path, depth Depth, report func(Finding)) (files int, bytes core.Bytes, err error) {
	if err := s.Fleet.Settle(ctx); err != nil {
		return 0, 0, err
	}
	checks, checkCtx := errgroup.WithContext(ctx)
	checks.SetLimit(checksAtOnce)
	var reporting sync.Mutex
	check := func(p core.Path, e core.Entry, trashed bool) error {
		files, bytes = files+1, bytes+e.Size
		checks.Go(func() error {
			findings, err := s.checkFile(checkCtx, p, e, trashed, depth)
			reporting.Lock()
			defer reporting.Unlock()
			for _, f := range findings {
				f.Path, f.Trashed = p, trashed
				report(f)
			}
			return err
		})
		return checkCtx.Err()
	}
	err = s.Walk(ctx, p, func(v namespace.Visit) error {
		if v.IsDir {
			return nil
		}
		return check(v.Path, v.Entry, false)
	})
	if err == nil && p == core.Root && depth > ByMetadata {
		err = s.Trash(ctx, func(item namespace.Trashed) error { return check(item.Path, item.Entry, true) })
	}
	if checkErr := checks.Wait(); checkErr != nil {
		err = checkErr
	}
	if err == nil && p == core.Root && depth == ByContent {
		var damage error
		if damage, err = s.verifyJournal(ctx); damage != nil {
			report(Finding{Path: p, Damage: true, Text: "the journal was damaged, and is written anew: " + damage.Error()})
		}
	}
	return files, bytes, err
}

func (s *Service) checkFile(ctx context.Context, p core.Path, e core.Entry, trashed bool, depth Depth) (findings []Finding, err error) {
	pin := s.pin(e.Version)
	if pin == nil {
		if now, err := s.Stat(ctx, namespace.Operator(), p); err == nil && now.Version == e.Version {
			findings = append(findings, Finding{Damage: true, Text: "its name refers to a version that the metadata lacks"})
		}
		return findings, nil
	}
	defer pin.Release()
	damage, err := s.inspect(ctx, pin, depth, func(core.Bytes) error { return ctx.Err() })
	for _, text := range damage {
		findings = append(findings, Finding{Damage: true, Text: text})
	}
	if risk, found := s.Assess(e.Version); found && !trashed {
		findings = append(findings, risk)
	}
	return findings, err
}

// Assess finds a file at risk if the loss of one more disk could cost part of it.
func (s *Service) Assess(id core.VersionID) (risk Finding, found bool) {
	exposure, terms := s.Fleet.Exposure(id), s.Fleet.Terms(id)
	switch {
	case exposure.Copies == 0 && !exposure.Awaitable:
		return Finding{Damage: true, Text: "part of it is lost: no benefactor has it, nor has the durable tier"}, true
	case exposure.Copies == 0:
		return Finding{Text: "part of it is only on benefactors that are offline"}, true
	case exposure.Copies > 1 || (terms.Scratch && terms.Replicas == 1):
		return Finding{}, false
	case terms.Durable != nil:
		return Finding{Text: "part of it is only in the durable tier"}, true
	}
	return Finding{Text: "part of it is on one benefactor only, and not in the durable tier"}, true
}

// inspect returns the damage that it finds in a version, whose repair it starts.
func (s *Service) inspect(ctx context.Context, pin *fleet.Pin, depth Depth, pace func(core.Bytes) error) (damage []string, err error) {
	if depth == ByContent {
		bad, err := pin.Verify(ctx, pace)
		if bad > 0 {
			damage = append(damage, fmt.Sprintf("damaged or missing replicas: %d; they are being replaced", bad))
		}
		if err != nil {
			return damage, err
		}
	}
	content := pin.Content()
	at := s.Fleet.Terms(content.ID).Durable
	if depth == ByMetadata || at == nil || s.opts.Tier == nil {
		return damage, nil
	}
	if depth == BySize {
		pace = nil
	}
	err = s.opts.Tier.Verify(ctx, *at, content, pace)
	if !fault.Is(err, fault.Corrupt) && !fault.Is(err, fault.NotFound) {
		return damage, err
	}
	s.opts.Log.Error().Stringer("version", content.ID).Str("object", at.Object).Err(err).Msg("a durable copy is damaged or missing")
	if s.Fleet.Exposure(content.ID).Online < content.Size {
		// The object's good parts may be all that there is of some chunks.
		return append(damage, "its durable copy is damaged or missing, and the benefactors that are online do not have all of it; check again when they are back"), nil
	}
	if err := s.ForgetDurable(ctx, content.ID); err != nil && !fault.Is(err, fault.NotFound) {
		return damage, err
	}
	return append(damage, "its durable copy is damaged or missing; it is being written again"), nil
}
