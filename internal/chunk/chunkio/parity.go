package chunkio

import (
	"bytes"
	"context"
	"io"

	"github.com/gleaner-grid/gleaner/internal/chunk/chunkio/internal/erasure"
	"github.com/gleaner-grid/gleaner/internal/core"
)

// Encode reads the whole chunks of a group, and stores their parity through to, in order.
func (s Session) Encode(ctx context.Context, group []core.Piece, parity uint8, to Session) error {
	chunks := make([]core.Chunk, len(group))
	for i, p := range group {
		chunks[i] = p.Chunk
	}
	encoder, err := erasure.NewEncoder(chunks, parity)
	if err == nil {
		err = s.KeepSealed().Copy(ctx, encoder, group)
	}
	for _, content := range encoder.Parity {
		if err == nil {
			err = to.storeChunk(ctx, core.Chunk{Offset: chunks[0].Offset}, func() io.Reader { return bytes.NewReader(content) })
		}
	}
	return err
}

// Rebuild puts a shard into the local store, from others of its group.
func (s Session) Rebuild(ctx context.Context, r core.Rebuild) error {
	lost := r.Shards[r.Lost].Chunk
	return s.Pipe(ctx, core.Holder{Node: s.client.Self}, lost, func(ctx context.Context, w io.Writer) error {
		readers := make([]io.Reader, len(r.Shards))
		for i, shard := range r.Shards {
			if len(shard.Holders) > 0 {
				shard.Length = min(shard.Length, lost.Length)
				body := Stream(ctx, func(ctx context.Context, w io.Writer) error { return s.KeepSealed().Copy(ctx, w, []core.Piece{shard}) })
				defer body.Close()
				readers[i] = body
			}
		}
		return erasure.Rebuild(w, r.Code, readers, r.Lost, lost.Length)
	})
}
