package chunkio

import (
	"context"
	"io"
	"slices"
	"sync"

	"github.com/gleaner-grid/gleaner/internal/chunk/pages"
	"github.com/gleaner-grid/gleaner/internal/core"
)

// aheadPerChunk, times the client's reach, bounds the bytes read ahead where
// chunks are large.
const aheadPerChunk = 8 * core.MiB

// fetch is a piece being read ahead into pages of its own.
type fetch struct {
	length core.Bytes
	// filled is closed when the fetch has ended, after err is set.
	filled chan filledPage
	err    error
}

type filledPage struct {
	page *pages.Page
	data []byte
}

// Copy writes pieces to w in order. It reads ahead from several benefactors as
// far as the memory budget has room, and needs only one page when it has none.
func (s Session) Copy(ctx context.Context, w io.Writer, pieces []core.Piece) error {
	return s.CopyFrom(ctx, w, func() (batch []core.Piece, _ error) {
		batch, pieces = pieces, nil
		return batch, nil
	})
}

// CopyFrom is Copy of the pieces that more gives, until it gives none. more is
// called early enough that reading ahead does not pause.
func (s Session) CopyFrom(ctx context.Context, w io.Writer, more func() ([]core.Piece, error)) error {
	ctx, cancel := context.WithCancel(ctx)
	w = s.clientWriter(ctx, w)
	var (
		fetchers sync.WaitGroup
		ahead    []*fetch // the pieces that follow the one being written
		bytes    core.Bytes
	)
	defer func() {
		cancel()
		fetchers.Wait()
		for _, f := range ahead {
			_ = s.drain(f, io.Discard)
		}
	}()
	var pieces []core.Piece
	for reach, ended := s.client.Reach, false; ; pieces = pieces[1:] {
		for !ended && len(pieces) <= reach {
			batch, err := more()
			if err != nil {
				return err
			}
			pieces, ended = append(slices.Clip(pieces), batch...), len(batch) == 0
		}
		if len(pieces) == 0 {
			return nil
		}
		var current *fetch
		if len(ahead) > 0 {
			current, ahead = ahead[0], ahead[1:]
			bytes -= current.length
		}
		for next := 1 + len(ahead); next < len(pieces) && len(ahead) < reach && bytes < core.Bytes(reach)*aheadPerChunk; next++ {
			f := s.prefetch(ctx, &fetchers, pieces[next])
			if f == nil {
				break
			}
			ahead, bytes = append(ahead, f), bytes+f.length
		}
		var err error
		if current == nil {
			err = s.EachPage(ctx, pieces[0], func(_ core.Bytes, data []byte) error {
				_, err := w.Write(data)
				return err
			})
		} else if err = s.drain(current, w); err != nil {
			ahead = append(ahead, current)
		}
		if err != nil {
			return err
		}
	}
}

// prefetch starts to read a piece, or returns nil if there is no room.
func (s Session) prefetch(ctx context.Context, fetchers *sync.WaitGroup, p core.Piece) *fetch {
	// A piece that begins inside a block is read from that block's start.
	spare := s.client.Pool.Spare(pages.Count(p.Length + (p.Offset-p.Chunk.Offset)%core.BlockSize))
	if spare == nil {
		return nil
	}
	f := &fetch{length: p.Length, filled: make(chan filledPage, len(spare))}
	fetchers.Go(func() {
		defer close(f.filled)
		defer func() { s.client.Pool.Put(spare...) }()
		r := s.OpenPiece(p)
		defer r.Close()
		for left := p.Length; left > 0; spare = spare[1:] {
			var page []byte
			if len(spare) > 0 {
				page = spare[0][:]
			} else { // a damaged block cut a page short
				page, spare = make([]byte, core.BlockSize), []*pages.Page{nil}
			}
			data, err := r.Next(ctx, page)
			f.err = err
			if err != nil {
				return
			}
			select {
			case f.filled <- filledPage{spare[0], data}:
			case <-ctx.Done():
				f.err = context.Cause(ctx)
				return
			}
			left -= core.Bytes(len(data))
		}
	})
	return f
}

func (s Session) drain(f *fetch, w io.Writer) error {
	for filled := range f.filled {
		_, err := w.Write(filled.data)
		s.client.Pool.Put(filled.page)
		if err != nil {
			return err
		}
	}
	return f.err
}

// Stream returns a reader of what write writes. Closing it cancels write and
// waits for it.
func Stream(ctx context.Context, write func(ctx context.Context, w io.Writer) error) io.ReadCloser {
	ctx, cancel := context.WithCancel(ctx)
	r, w := io.Pipe()
	s := &stream{PipeReader: r, cancel: cancel}
	s.writer.Go(func() { w.CloseWithError(write(ctx, w)) })
	return s
}

type stream struct {
	*io.PipeReader
	cancel context.CancelFunc
	writer sync.WaitGroup
}

func (s *stream) Close() error {
	s.cancel()
	defer s.writer.Wait()
	return s.PipeReader.Close()
}
