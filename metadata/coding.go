package metadata

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
	"github.com/gleaner-grid/gleaner/metadata/fleet"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

const codingEvery = 500 * time.Millisecond

// keepCoding makes the parity of files whose policy asks for it. Until then they have replicas.
func (s *Service) keepCoding(ctx context.Context) {
	var failed error
	for rest := codingEvery; pace.Sleep(ctx, rest); {
		s.mu.Lock()
		due := maps.Clone(s.uncoded)
		s.mu.Unlock()
		began := time.Now()
		shards := 0
		for _, code := range due {
			shards = max(shards, code.Shards())
		}
		s.shardsWanted.Store(int32(shards))
		for id, code := range due {
			err := s.encode(ctx, id, code)
			if err != nil && failed == nil && ctx.Err() == nil {
				s.opts.Log.Warn().Err(err).Stringer("version", id).Msg("parity could not be made; it is tried again")
			}
			failed = err
		}
		if rest = codingEvery; len(due) == s.uncodedCount() { // none could be done, so looking should cost little
			rest = max(rest, min(time.Minute, time.Since(began)*restPerWork))
		}
	}
}

func (s *Service) uncodedCount() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.uncoded)
}

// encode does nothing while there are too few benefactors, or part of the file is on none.
func (s *Service) encode(ctx context.Context, id core.VersionID, code core.Code) error {
	ref := s.fleet.Retain(id)
	if ref == nil {
		return nil
	}
	r := s.read(ref)
	defer r.Close()
	if s.fleet.Online() < code.Shards() || s.fleet.Exposure(id).Online < ref.Size() {
		return nil
	}
	draft, err := s.fleet.Draft(ctx, fleet.Plan{ID: s.newVersionID(), Replicas: 1, Width: core.MaxWidth, ChunkSize: s.opts.ChunkSize, Scratch: true})
	if err != nil {
		return err
	}
	defer draft.Release()
	draft.ForParity(ref, code)
	made := &parityUpload{draft: draft}
	handle := s.leases.add(made)
	defer s.leases.remove(handle)
	for group := range slices.Chunk(ref.Content().Chunks, int(code.Data)) {
		var pieces []core.Piece
		for _, c := range group {
			pieces = append(pieces, ref.Pieces(ranges.Range{Start: c.Offset, End: c.End()}, 1)...)
		}
		if err := s.opts.Copier.Encode(ctx, r.handle, pieces, code.Parity, handle); err != nil {
			return err
		}
	}
	if err := s.saveSums(ctx, id); err != nil {
		return err
	}
	err = s.namespace.Rewrite(ctx, id, func(v *namespace.Stored) { v.Code, v.Parity = code, made.chunks })
	if fault.Is(err, fault.NotFound) {
		return nil
	}
	return err
}

// parityUpload takes one chunk at a time.
type parityUpload struct {
	draft  *fleet.Draft
	chunks []core.Chunk
}

func (p *parityUpload) Place(ctx context.Context, asker core.NodeID, c core.Chunk) (core.ChunkID, []core.Holder, error) {
	id, targets, err := p.draft.Place(asker, c)
	targets, err = p.draft.AwaitRoom(ctx, asker, id, targets, err)
	return id, targets, err
}

func (p *parityUpload) Stored(ctx context.Context, asker core.NodeID, id core.ChunkID, on []core.NodeID, failures []core.Failure) ([]core.Holder, error) {
	c, targets, err := p.draft.Stored(asker, id, on, failures)
	if targets, err = p.draft.AwaitRoom(ctx, asker, id, targets, err); err == nil && len(targets) == 0 {
		p.chunks = append(p.chunks, c)
	}
	return targets, err
}
