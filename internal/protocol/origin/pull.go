package origin

import (
	"context"

	"github.com/gleaner-grid/gleaner/internal/chunk/chunkio"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
)

// Pull fetches chunks of a file, given in order, and passes each on to its
// benefactor while the next is coming. Adjacent chunks are fetched with one request.
func (c *Client) Pull(ctx context.Context, to chunkio.Session, file Info, chunks []core.Chunk) error {
	in := to.NewIntake(ctx)
	for len(chunks) > 0 && in.Context().Err() == nil {
		n := 1
		for n < len(chunks) && (!file.Ranged || chunks[n].Offset == chunks[n-1].End()) {
			n++
		}
		body, err := c.Open(in.Context(), file, ranges.Range{Start: chunks[0].Offset, End: chunks[n-1].End()})
		if err == nil {
			err = in.Take(body, chunks[:n])
			_ = body.Close()
		}
		chunks = chunks[n:]
		if err != nil {
			return in.Close(err)
		}
	}
	return in.Close(nil)
}
