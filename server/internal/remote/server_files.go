package remote

import (
	"context"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/gateway"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/store"
)

// The front end shows, logs and checkpoints its own transfers. So those here
// have no log and never Begin: they only tie each handle to its front end.

func (s *Server) newTransfer(r *wire.Named) *gateway.Transfer {
	return s.opts.Gateway.NewTransfer(gateway.Request{User: r.GetWho().Core(), Path: core.Path(r.GetPath()), Log: zerolog.Nop()})
}

// onOpen is serve for a call about an open download or upload.
func onOpen[Reply any](ctx context.Context, s *Server, handle string, isUpload bool, do func(*gateway.Transfer) (*Reply, error)) (*Reply, error) {
	return serve(ctx, s, func(f *frontEnd) (*Reply, error) {
		t := f.files.Use(core.Handle(handle))
		if t == nil || isUpload != (t.Upload != nil) {
			return nil, gateway.ErrEnded()
		}
		return do(t)
	})
}

func onReading[Reply any](ctx context.Context, s *Server, w *wire.Wanted, do func(store.Reading, ranges.Set) (*Reply, error)) (*Reply, error) {
	return onOpen(ctx, s, w.GetHandle(), false, func(t *gateway.Transfer) (*Reply, error) {
		return do(t.Reading, wire.Map(w.GetRanges(), (*wire.Range).Core))
	})
}

func (s *Server) OpenRead(ctx context.Context, n *wire.Named) (*wire.ReadBegun, error) {
	return serve(ctx, s, func(f *frontEnd) (*wire.ReadBegun, error) {
		t := s.newTransfer(n)
		if err := t.OpenRead(ctx); err != nil {
			return nil, err
		}
		r, entry := t.Reading, wire.FromEntry(t.Reading.Entry())
		adler, known := r.KnownAdler()
		return &wire.ReadBegun{
			Handle: string(r.Handle()), Size: int64(r.Size()), Version: entry.GetVersion(), Imported: r.Imported(), Key: wire.FromKey(r.Key()),
			Entry: entry, Adler: uint32(adler), AdlerKnown: known,
		}, f.files.Add(ctx, t)
	})
}

func (s *Server) Adler(ctx context.Context, w *wire.Wanted) (*wire.AdlerReply, error) {
	return onReading(ctx, s, w, func(r store.Reading, _ ranges.Set) (*wire.AdlerReply, error) {
		adler, err := r.Adler(ctx)
		return &wire.AdlerReply{Adler: uint32(adler)}, err
	})
}

func (s *Server) Prepare(ctx context.Context, w *wire.Wanted) (*wire.Done, error) {
	return onReading(ctx, s, w, func(r store.Reading, wanted ranges.Set) (*wire.Done, error) {
		return &wire.Done{}, r.Prepare(ctx, wanted)
	})
}

func (s *Server) Prefetch(ctx context.Context, w *wire.Wanted) (*wire.Done, error) {
	return onReading(ctx, s, w, func(r store.Reading, wanted ranges.Set) (*wire.Done, error) {
		for _, part := range wanted {
			r.Prefetch(part)
		}
		return &wire.Done{}, nil
	})
}

func (s *Server) Senders(ctx context.Context, w *wire.Wanted) (*wire.Shares, error) {
	return onReading(ctx, s, w, func(r store.Reading, wanted ranges.Set) (*wire.Shares, error) {
		return &wire.Shares{Shares: wire.Map(r.Senders(wanted), wire.FromShare)}, nil
	})
}

func (s *Server) Pieces(ctx context.Context, w *wire.Wanted) (*wire.PieceList, error) {
	return onReading(ctx, s, w, func(r store.Reading, wanted ranges.Set) (*wire.PieceList, error) {
		if len(wanted) != 1 {
			return nil, fault.New(fault.Invalid, "pieces are of one range")
		}
		pieces, err := r.Pieces(wanted[0], int(w.GetMost()))
		return &wire.PieceList{Pieces: wire.Map(pieces, wire.FromPiece)}, err
	})
}

func (s *Server) OpenWrite(ctx context.Context, r *wire.Intent) (*wire.WriteBegun, error) {
	return serve(ctx, s, func(f *frontEnd) (*wire.WriteBegun, error) {
		t := s.newTransfer(r.GetWhat())
		if err := t.OpenWrite(ctx, r.Core()); err != nil {
			return nil, err
		}
		u := t.Upload
		reply := &wire.WriteBegun{Handle: string(u.Handle()), ChunkSize: int64(u.ChunkSize()), Start: int64(u.Start()), Replaces: u.Replaces(), Key: wire.FromKey(u.Key())}
		return reply, f.files.Add(ctx, t)
	})
}

func (s *Server) Checkpoint(ctx context.Context, e *wire.Ending) (*wire.Wanted, error) {
	return onOpen(ctx, s, e.GetHandle(), true, func(t *gateway.Transfer) (*wire.Wanted, error) {
		saved, err := t.Checkpoint(ctx)
		return &wire.Wanted{Ranges: wire.Map(saved, wire.FromRange)}, err
	})
}

func (s *Server) Commit(ctx context.Context, e *wire.Ending) (*wire.Done, error) {
	return onOpen(ctx, s, e.GetHandle(), true, func(t *gateway.Transfer) (*wire.Done, error) {
		var expected *checksum.Digest
		if e.GetAlgorithm() != "" {
			expected = &checksum.Digest{Algorithm: checksum.Algorithm(e.GetAlgorithm()), Value: e.GetChecksum()}
		}
		return &wire.Done{}, t.Commit(ctx, expected)
	})
}

func (s *Server) Release(ctx context.Context, e *wire.Ending) (*wire.Done, error) {
	return serve(ctx, s, func(f *frontEnd) (*wire.Done, error) {
		if t := f.files.Use(core.Handle(e.GetHandle())); t != nil {
			t.Release(e.GetCause().Err())
		}
		return &wire.Done{}, nil
	})
}

func (s *Server) Import(r *wire.ImportNamed, stream wire.Leader_ImportServer) error {
	return done(serve(stream.Context(), s, func(*frontEnd) (*wire.Done, error) {
		request := store.Import{URL: r.GetUrl(), Path: core.Path(r.GetWhat().GetPath()), Into: r.GetInto(), Recursive: r.GetRecursive(), Lazy: r.GetLazy(), Refresh: r.GetRefresh()}
		return nil, s.opts.Gateway.ImportTree(stream.Context(), r.GetWhat().GetWho().Core(), request, func(file store.Imported) {
			_ = stream.Send(wire.FromImported(file)) // a failure ends the context
		})
	}))
}
