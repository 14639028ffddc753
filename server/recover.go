package server

import (
	"context"
	"encoding/json"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/conf"
	"github.com/gleaner-grid/gleaner/durable"
	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/durable/catalogue"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/text/journal"
	"github.com/gleaner-grid/gleaner/metadata/kv"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
	"github.com/gleaner-grid/gleaner/metadata/registry"
)

const importBatch = 2048

// Recovery says what to rebuild from.
type Recovery struct {
	Dir, Durable string
	// SkipDamaged goes on past segments of the journal that cannot be read.
	SkipDamaged bool
	// MasterKey is the server's setting. Only a merge may need it.
	MasterKey string
}

// Recovered describes the tree that was rebuilt.
type Recovered struct {
	Files, Directories int
	Bytes              core.Bytes
	// Unflushed counts the files that only benefactors can have; Named lists up
	// to maxNamed of them.
	Unflushed int
	Named     []core.Path
	// Skipped counts the parts of the journal that could not be read, and Nameless
	// the files whose names went with them, which are now in /lost+found.
	Skipped, Nameless int
	// SecondNames counts the names that were left out because a later one leads to
	// the same thing, and Contentless those whose content the journal does not describe.
	SecondNames, Contentless int
	// Encrypted files need the master key, and Imported ones their origins.
	Encrypted, Imported int
}

// Recover makes a server's folder from the durable tier alone. It changes
// nothing in the tier, and leaves no metadata unless it is complete.
func Recover(ctx context.Context, r Recovery, log zerolog.Logger) (result Recovered, err error) {
	s := &server{settings: conf.Server{Dir: r.Dir}, log: log}
	err = makeMetadata(ctx, s, func(store kv.Store) error { return s.rebuildFromTier(ctx, store, r, &result) })
	return result, err
}

// openUsedTier opens the durable tier at url, and fails unless some store has
// used it. An empty url means the tier in the server's folder.
func (s *server) openUsedTier(ctx context.Context, url string) (_ backend.Backend, err error) {
	if url == "" {
		if url, err = folderURL(s.path(durableFolder)); err != nil {
			return nil, err
		}
	}
	place, err := durable.OpenBackend(url, s.path(stagingFolder))
	if err != nil {
		return nil, err
	}
	if _, err = durable.ReadMarker(ctx, place); fault.Is(err, fault.NotFound) {
		err = fault.New(fault.NotFound, "%s is no store's durable tier; check that its disk is mounted, and give --durable exactly as the server had it", place)
	}
	return place, err
}

func (s *server) rebuildFromTier(ctx context.Context, store kv.Store, r Recovery, result *Recovered) error {
	place, err := s.openUsedTier(ctx, r.Durable)
	if err != nil {
		return err
	}
	return s.rebuild(ctx, store, place, r, result)
}

// cutHistory records where a copy of a running server's metadata ends. What the
// server did after that is then kept, and not taken for garbage.
func cutHistory(ctx context.Context, store kv.Store) error {
	tree, err := namespace.Open(ctx, store, namespace.Options{})
	if err == nil {
		_, err = registry.EndHistory(ctx, store, tree.Change(), true)
	}
	return err
}

func (s *server) rebuild(ctx context.Context, store kv.Store, place backend.Backend, r Recovery, result *Recovered) error {
	tree, err := namespace.Open(ctx, store, namespace.Options{})
	if err != nil {
		return err
	}
	var records map[string]json.RawMessage
	var batch []journal.Line
	var recency namespace.Recency
	flush := func() error {
		defer func() { batch = batch[:0] }()
		return tree.Import(ctx, batch)
	}
	err = catalogue.Replay(ctx, place, r.Dir, func(line journal.Line) error {
		if line.Registry != nil {
			records = line.Registry
		}
		if result.Skipped > 0 {
			recency.Note(line)
		}
		if batch = append(batch, line); len(batch) < importBatch {
			return nil
		}
		return flush()
	}, func(why error) error {
		if !r.SkipDamaged {
			return fault.Wrap(fault.Corrupt, why, "the journal is damaged; --skip-damaged goes on without what that part changed")
		}
		s.log.Warn().Err(why).Msg("skipping part of the journal")
		result.Skipped++
		return nil
	})
	if err == nil && result.Skipped > 0 { // a last segment that was skipped must not look like another server's
		var end core.Mark
		end, err = catalogue.End(ctx, place)
		batch = append(batch, journal.Line{Header: &journal.Header{Mark: end}})
	}
	if err == nil {
		err = flush()
	}
	if err == nil && records == nil {
		err = fault.New(fault.Corrupt, "the journal's record of accounts and of the store's identity is lost")
	}
	if err == nil {
		err = registry.Import(ctx, store, records)
	}
	if err == nil {
		err = cutHistory(ctx, store)
	}
	if err != nil {
		return err
	}
	return runSurvey(ctx, store, place, recency, result, s.log)
}
