package metadata

import (
	"context"
	"encoding/json"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/fault"
)

// Mark returns how far the metadata has got. It reports false while deletion is
// frozen, so that a witness keeps the mark that proves it.
func (s *Service) Mark() (core.Mark, bool) {
	return core.Mark{Era: s.opts.Registry.Era(), Change: s.Change()}, s.Fleet.Frozen() == ""
}

// Witness hears how far someone has seen the metadata get, and reports whether
// that is in its past. If not, the metadata is an old copy, or a copy of it runs
// elsewhere; either way it proves nothing to be garbage, and deletion freezes.
func (s *Service) Witness(who string, m core.Mark) bool {
	if s.opts.Registry.Lived(m) {
		return true
	}
	s.mu.Lock()
	s.foreign = append(s.foreign[:min(len(s.foreign), maxForeign)], m.Era)
	s.mu.Unlock()
	s.Fleet.Freeze(who + " has seen changes that this metadata lacks")
	return false
}

// maxForeign bounds the witnesses that are remembered.
const maxForeign = 4096

// Thaw declares this metadata the truth. What only its lost future knew of
// becomes garbage.
func (s *Service) Thaw(ctx context.Context) error {
	s.mu.Lock()
	eras := slices.Concat(s.Fleet.Foreign(), s.foreign, s.opts.Registry.CutEras())
	s.mu.Unlock()
	if err := s.opts.Registry.AdoptEras(ctx, eras); err != nil {
		return err
	}
	if s.Fleet.Frozen() == "" {
		return nil
	}
	if s.opts.Journal != nil {
		if err := s.opts.Journal.Restart(ctx); err != nil {
			return err
		}
	}
	s.Fleet.Thaw()
	return nil
}

func (s *Service) checkThawed() error {
	if why := s.Fleet.Frozen(); why != "" {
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
	if s.opts.Journal == nil || s.Fleet.Frozen() != "" {
		return nil, nil
	}
	return s.opts.Journal.Verify(ctx)
}
