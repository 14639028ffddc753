package server

import (
	"cmp"
	"context"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/durable"
	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/kv"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

// maxNamed bounds the files that a report names.
const maxNamed = 100

// survey goes through a tree that was just rebuilt, counts it, and deals with
// files whose flush the journal did not record.
type survey struct {
	tree   *namespace.Namespace
	place  backend.Backend
	result *Recovered
	// earlier finds, by its first chunk, the latest durable version that an append or a patch built on.
	earlier map[core.ChunkID]earlierVersion
}

type earlierVersion struct {
	id      core.VersionID
	size    core.Bytes
	created time.Time
}

func runSurvey(ctx context.Context, store kv.Store, place backend.Backend, recency namespace.Recency, result *Recovered, log zerolog.Logger) (err error) {
	s := survey{place: place, result: result, earlier: map[core.ChunkID]earlierVersion{}}
	mended := func(flaw namespace.Flaw, p core.Path) {
		log.Warn().Str("path", string(p)).Str("flaw", string(flaw)).Msg("mending what the journal's records disagree on")
		switch flaw {
		case namespace.NoName:
			result.Nameless++
		case namespace.SecondName:
			result.SecondNames++
		case namespace.NoContent:
			result.Contentless++
		}
	}
	if s.tree, err = namespace.Open(ctx, store, namespace.Options{Journal: true, Mended: mended, Recency: recency}); err != nil {
		return err
	}
	err = s.tree.Versions(ctx, func(v namespace.Stored) error {
		if v.State != namespace.StateRetired || len(v.Chunks) == 0 {
			return nil
		}
		if rival := s.earlier[v.Chunks[0].ID]; cmp.Or(cmp.Compare(v.Size, rival.size), v.Created.Compare(rival.created)) > 0 {
			s.earlier[v.Chunks[0].ID] = earlierVersion{v.ID, v.Size, v.Created}
		}
		return nil
	})
	if err == nil {
		err = s.tree.Walk(ctx, core.Root, func(v namespace.Visit) error { return s.visit(ctx, v) })
	}
	if err != nil || result.Skipped+result.Nameless+result.SecondNames+result.Contentless == 0 {
		return err
	}
	// Dropping the record of the mends makes the journal seem to lack a change,
	// so that the server writes it anew.
	return s.tree.Exported(ctx, s.tree.Change())
}

func (s survey) visit(ctx context.Context, v namespace.Visit) error {
	if v.IsDir {
		s.result.Directories++
		return nil
	}
	s.result.Files, s.result.Bytes = s.result.Files+1, s.result.Bytes+v.Size
	stored, err := s.tree.Version(ctx, v.Version)
	if stored.Key != "" {
		s.result.Encrypted++
	}
	if stored.Origin != nil && stored.Durable == nil {
		s.result.Imported++
	}
	if stored.Durable != nil || stored.Origin != nil || (err != nil && !fault.Is(err, fault.NotFound)) {
		return err
	}
	// The version may have been flushed after the journal last recorded it.
	name := durable.ObjectName(v.Version)
	object, statErr := s.place.Stat(ctx, name)
	if err == nil && statErr == nil && object.Size == v.Size {
		return s.tree.MarkDurable(ctx, v.Version, core.DurableCopy{Object: name}, core.Digests{})
	} else if fault.Is(statErr, fault.Unavailable) {
		return statErr
	}
	s.result.Unflushed++
	if len(s.result.Named) < maxNamed {
		s.result.Named = append(s.result.Named, v.Path)
	}
	if len(stored.Chunks) > 0 { // it is lost until a benefactor that has it rejoins
		if err := s.tree.NoteLoss(ctx, v.Version, func(v *namespace.Stored) { v.Loss.Lost = true }); err != nil {
			return err
		}
	}
	for _, c := range stored.Chunks {
		// The trash takes no path that is beyond the limit.
		if earlier, found := s.earlier[c.ID]; found && len(v.Path) <= core.MaxPath {
			return s.tree.TrashRetired(ctx, earlier.id, v.Path)
		}
	}
	return nil
}
