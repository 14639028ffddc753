package metadata

import (
	"context"
	"encoding/json"
	"slices"
	"sync"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/registry"
)

// history notices when this metadata is an old copy, and then freezes deletion.
type history struct {
	service *Service

	mu sync.Mutex
	// recorded holds the marks that this run has recorded as lacking from the metadata.
	recorded map[core.Era]core.Change
}

// Mark returns the current era and the number of the last change. It reports false while deletion is frozen, so that
// benefactors keep the later mark that caused the freeze.
func (h *history) Mark() (core.Mark, bool) {
	return core.Mark{Era: h.service.opts.Registry.Era(), Change: h.service.namespace.Change()}, h.service.fleet.Frozen() == ""
}

// Witness takes the latest mark that someone else has seen, and reports whether this metadata includes it. If not, the
// metadata is an old copy, or a copy of it runs elsewhere. What it lacks may then still be needed, so deletion is
// frozen.
func (h *history) Witness(who string, m core.Mark) bool {
	if err := h.RecordWitness(context.Background(), who, m); err != nil {
		h.service.opts.Log.Warn().Err(err).Msg("cannot record why deletion is frozen")
	}
	return h.service.opts.Registry.HasSeen(m)
}

// RecordWitness is Witness for a caller that must know that the mark was stored. Once it has returned nil, any freeze
// outlasts a restart.
func (h *history) RecordWitness(ctx context.Context, who string, m core.Mark) error {
	if h.service.opts.Registry.HasSeen(m) {
		return nil
	}
	h.freezeFor(who)
	h.mu.Lock()
	recorded, found := h.recorded[m.Era]
	h.mu.Unlock()
	if found && recorded >= m.Change {
		return nil
	}
	if err := h.service.opts.Registry.AddWitness(ctx, registry.Witness{Who: who, Mark: m}); err != nil {
		return err
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.recorded) < maxRecordedMarks {
		h.recorded[m.Era] = m.Change
	}
	return nil
}

func (h *history) freezeFor(who string) {
	h.service.fleet.Freeze(who + " has seen changes that this metadata lacks")
}

// resumeFreeze freezes deletion again if it was frozen before the restart.
func (h *history) resumeFreeze(ctx context.Context) error {
	witnesses, err := h.service.opts.Registry.Witnesses(ctx)
	if len(witnesses) > 0 {
		h.freezeFor(witnesses[0].Who)
	}
	return err
}

// maxRecordedMarks bounds the marks that are remembered as recorded.
const maxRecordedMarks = 4096

// Thaw ends a freeze, by accepting this metadata as current. Chunks and objects that it does not know of may then be
// deleted.
func (s *Service) Thaw(ctx context.Context) error {
	witnesses, err := s.opts.Registry.Witnesses(ctx)
	if err != nil {
		return err
	}
	eras := slices.Concat(s.fleet.Foreign(), s.opts.Registry.IncompleteEras())
	for _, w := range witnesses {
		eras = append(eras, w.Mark.Era)
	}
	if err := s.opts.Registry.AdoptEras(ctx, eras); err != nil {
		return err
	}
	if s.opts.Journal != nil && s.fleet.Frozen() != "" {
		if err := s.opts.Journal.Restart(ctx); err != nil {
			return err
		}
	}
	s.fleet.Thaw()
	return nil
}

func (s *Service) checkThawed() error {
	if why := s.fleet.Frozen(); why != "" {
		return fault.New(fault.Conflict, "deletion is frozen: %s; `gleaner status` says what to do", why)
	}
	return nil
}

// Records returns the registry, for the journal.
func (s *Service) Records(ctx context.Context) (map[string]json.RawMessage, error) {
	return s.opts.Registry.Export(ctx)
}

func (s *Service) syncJournal(ctx context.Context) error {
	if s.opts.Journal == nil {
		return nil
	}
	return s.opts.Journal.Sync(ctx)
}

// verifyJournal returns the damage that it found and mended.
func (s *Service) verifyJournal(ctx context.Context) (damage, err error) {
	if s.opts.Journal == nil || s.fleet.Frozen() != "" {
		return nil, nil
	}
	return s.opts.Journal.Verify(ctx)
}
