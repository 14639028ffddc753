package server

import (
	"context"
	"maps"
	"slices"

	"github.com/gleaner-grid/gleaner/durable"
	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/fault"
	"github.com/gleaner-grid/gleaner/metadata/kv"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

// maxNamed bounds the files that a report names.
const maxNamed = 100

// survey goes through a tree that was just rebuilt, counts it, and mends what
// the journal's last moments left open.
type survey struct {
	tree   *namespace.Namespace
	place  backend.Backend
	result *Recovered
	// nameless holds the live versions that no name has been seen for.
	nameless map[core.VersionID]struct{}
	// earlier finds, by a chunk, the durable version that an append or a patch built on.
	earlier map[core.ChunkID]core.VersionID
}

func runSurvey(ctx context.Context, store kv.Store, place backend.Backend, result *Recovered) (err error) {
	s := survey{place: place, result: result, nameless: map[core.VersionID]struct{}{}, earlier: map[core.ChunkID]core.VersionID{}}
	if s.tree, err = namespace.Open(ctx, store, namespace.Options{Journal: true}); err != nil {
		return err
	}
	err = s.tree.Versions(ctx, func(v namespace.Stored) error {
		if v.State == namespace.StateLive {
			s.nameless[v.ID] = struct{}{}
		} else if v.State == namespace.StateRetired && len(v.Chunks) > 0 {
			s.earlier[v.Chunks[0].ID] = v.ID
		}
		return nil
	})
	if err == nil {
		err = s.tree.Walk(ctx, core.Root, func(v namespace.Visit) error { return s.visit(ctx, v) })
	}
	if result.Nameless = len(s.nameless); err != nil || result.Skipped+result.Nameless == 0 {
		return err
	}
	if err := s.tree.Adopt(ctx, slices.Collect(maps.Keys(s.nameless))); err != nil {
		return err
	}
	// The journal now seems to lack a change that it had, so the server writes it anew.
	return s.tree.Exported(ctx, s.tree.Change())
}

func (s survey) visit(ctx context.Context, v namespace.Visit) error {
	if v.IsDir {
		s.result.Directories++
		return nil
	}
	delete(s.nameless, v.Version)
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
	// It may have been flushed after the journal's last word on it.
	name := durable.ObjectName(v.Version)
	object, statErr := s.place.Stat(ctx, name)
	if err == nil && statErr == nil && object.Size == v.Size {
		return s.tree.MarkDurable(ctx, v.Version, core.DurableCopy{Object: name}, core.Digests{})
	} else if fault.Is(statErr, fault.Unavailable) {
		return statErr
	}
	if s.result.Unflushed++; len(s.result.Named) < maxNamed {
		s.result.Named = append(s.result.Named, v.Path)
	}
	if len(stored.Chunks) > 0 && !s.earlier[stored.Chunks[0].ID].IsZero() {
		return s.tree.TrashRetired(ctx, s.earlier[stored.Chunks[0].ID], v.Path)
	}
	return nil
}
