package metadata

import (
	"context"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// Each append or patch adds a chunk, however few its bytes. To keep the list of chunks short, small chunks that lie
// within one aligned range of the chunk size are joined. That happens when it saves fragmentsInPart chunks, or
// fragmentsInWhole if they reach the end of the range.
const (
	fragmentsInPart  = 32
	fragmentsInWhole = 4
)

// fragments returns the chunks that are worth joining, of those near what was
// written. The file's first chunk is never among them: the durable copy of an
// earlier version is kept only for as long as it shares a chunk with the file.
func fragments(chunks, written []core.Chunk, chunkSize core.Bytes) (join []core.Chunk) {
	touched := map[core.Bytes]bool{}
	for _, c := range written {
		touched[c.Offset/chunkSize] = true
	}
	for first := 1; first < len(chunks); {
		place, adjoining, past := chunks[first].Offset/chunkSize, 0, first+1
		for ; past < len(chunks) && (chunks[past].End()-1)/chunkSize == place; past++ {
			if chunks[past].Offset == chunks[past-1].End() {
				adjoining++
			}
		}
		whole := adjoining == past-first-1 && chunks[past-1].End()%chunkSize == 0
		if touched[place] && (adjoining >= fragmentsInPart || (whole && adjoining >= fragmentsInWhole)) {
			join = append(join, chunks[first:past]...)
		}
		first = past
	}
	return join
}

// joinFragments returns a version's chunks with their fragments joined, or as they are if that fails.
func (u *upload) joinFragments(ctx context.Context, chunks, written []core.Chunk) []core.Chunk {
	join := u.draft.Online(fragments(chunks, written, u.plan.ChunkSize))
	if len(join) == 0 {
		return chunks
	}
	pieces, replaced := make([]core.Piece, len(join)), map[core.ChunkID]bool{}
	for i, c := range join {
		pieces[i], replaced[c.ID] = core.Piece{Chunk: c, Offset: c.Offset, Length: c.Length}, true
	}
	joined, err := u.recut(ctx, pieces)
	if err != nil {
		u.service.opts.Log.Debug().Err(err).Msg("small chunks could not be joined; the next change tries again")
		return chunks
	}
	return sortedByOffset(append(slices.DeleteFunc(chunks, func(c core.Chunk) bool { return replaced[c.ID] }), joined...))
}

// recut stores pieces as chunks of their own. Those belong to this attempt at a
// commit, and not to what the client sent.
func (u *upload) recut(ctx context.Context, pieces []core.Piece) ([]core.Chunk, error) {
	u.mu.Lock()
	sent := len(u.written)
	u.mu.Unlock()
	err := u.service.opts.Copier.Recut(ctx, u.handle, pieces, u.plan.ChunkSize)
	u.mu.Lock()
	defer u.mu.Unlock()
	made := slices.Clone(u.written[sent:])
	u.written = u.written[:sent]
	return made, err
}
