package metadata

import (
	"context"
	"encoding/json"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/registry"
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
	if err := s.RecordWitness(context.Background(), who, m); err != nil {
		s.opts.Log.Warn().Err(err).Msg("cannot record why deletion is frozen")
	}
	return s.opts.Registry.Lived(m)
}

// RecordWitness is Witness for one who may forget the mark. Once it has returned nil, any freeze outlasts a restart.
func (s *Service) RecordWitness(ctx context.Context, who string, m core.Mark) error {
	if s.opts.Registry.Lived(m) {
		return nil
	}
	s.freezeFor(who)
	s.mu.Lock()
	recorded, found := s.witnessed[m.Era]
	s.mu.Unlock()
	if found && recorded >= m.Change {
		return nil
	}
	if err := s.opts.Registry.AddWitness(ctx, registry.Witness{Who: who, Mark: m}); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.witnessed) < maxWitnessed {
		s.witnessed[m.Era] = m.Change
	}
	return nil
}

func (s *Service) freezeFor(who string) {
	s.Fleet.Freeze(who + " has seen changes that this metadata lacks")
}

// resumeFreeze takes up the freeze of an earlier run.
func (s *Service) resumeFreeze(ctx context.Context) error {
	witnesses, err := s.opts.Registry.Witnesses(ctx)
	if len(witnesses) > 0 {
		s.freezeFor(witnesses[0].Who)
	}
	return err
}

// maxWitnessed bounds the marks that are remembered as recorded.
const maxWitnessed = 4096

// Thaw declares this metadata the truth. What only its lost future knew of
// becomes garbage.
func (s *Service) Thaw(ctx context.Context) error {
	witnesses, err := s.opts.Registry.Witnesses(ctx)
	if err != nil {
		return err
	}
	eras := slices.Concat(s.Fleet.Foreign(), s.opts.Registry.CutEras())
	for _, w := range witnesses {
		eras = append(eras, w.Mark.Era)
	}
	if err := s.opts.Registry.AdoptEras(ctx, eras); err != nil {
		return err
	}
	if s.opts.Journal != nil && s.Fleet.Frozen() != "" {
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
