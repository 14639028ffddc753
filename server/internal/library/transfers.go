package library

import (
	"context"
	"encoding/binary"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/gateway"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/store"
	"github.com/gleaner-grid/gleaner/internal/transfer"
)

// piecesAtOnce is how many pieces, with their tickets, one reply carries.
const piecesAtOnce = 64

func errNotOpen() error {
	return fault.New(fault.Interrupted, "the file is not open: it was closed, or the access with which it was opened has been taken away")
}

func errGivenUp() error { return fault.New(fault.Interrupted, "the client gave the upload up") }

func (s *Server) newTransfer(se *session, who core.User, direction core.Direction, p core.Path) *gateway.Transfer {
	t := s.opts.Gateway.NewTransfer(gateway.Request{Direction: direction, Path: p, User: who, Client: se.client, MayIdle: direction == core.Download, Log: se.log})
	t.Result.Route = transfer.Library
	return t
}

// begin makes an open transfer the session's.
func (se *session) begin(ctx context.Context, t *gateway.Transfer, size core.Bytes) error {
	err := se.files.Add(ctx, t)
	if err == nil {
		t.Begin(size)
	}
	return err
}

// onOpen is inSession for a call about an open file.
func onOpen[Reply any](ctx context.Context, s *Server, handle string, direction core.Direction, serve func(*session, *gateway.Transfer) (*Reply, error)) (*Reply, error) {
	return inSession(ctx, s, func(se *session) (*Reply, error) {
		t := se.files.Use(core.Handle(handle))
		if t == nil || t.Direction != direction {
			return nil, errNotOpen()
		}
		return serve(se, t)
	})
}

func onReading[Reply any](ctx context.Context, s *Server, handle string, serve func(store.Reading) (*Reply, error)) (*Reply, error) {
	return onOpen(ctx, s, handle, core.Download, func(_ *session, t *gateway.Transfer) (*Reply, error) { return serve(t.Reading) })
}

func (s *Server) Open(ctx context.Context, r *wire.PathRequest) (*wire.Opened, error) {
	return onPath(ctx, s, r.GetPath(), func(se *session, who core.User, p core.Path) (*wire.Opened, error) {
		t := s.newTransfer(se, who, core.Download, p)
		if err := t.OpenRead(ctx); fault.Is(err, fault.IsDir) {
			entry, err := s.opts.Gateway.Stat(ctx, who, p)
			if err == nil && !entry.IsDir {
				err = fault.New(fault.Conflict, "the name changed just now; try again")
			}
			return &wire.Opened{Entry: wire.FromEntry(entry)}, err
		} else if err != nil {
			return nil, err
		}
		file := t.Reading
		t.OnEnd = func() { s.tracker.Leave(file.Entry().Version, file.Handle()) }
		// Nothing is restored before it is asked for; this only counts the read.
		_ = file.Prepare(ctx, nil)
		adler, known := file.KnownAdler()
		pieces, _ := file.Pieces(ranges.Range{End: file.Size()}, piecesAtOnce) // or the client asks
		return &wire.Opened{
			Handle: string(file.Handle()), Entry: wire.FromEntry(file.Entry()), Adler: uint32(adler), Key: wire.FromKey(file.Key()),
			Imported: file.Imported(), Unseen: !known, Pieces: wire.Map(pieces, wire.FromPiece),
		}, se.begin(ctx, t, file.Size())
	})
}

func rangeIn(file store.Reading, r *wire.PiecesRequest) ranges.Range {
	within := func(n int64) core.Bytes { return min(max(0, core.Bytes(n)), file.Size()) }
	return ranges.Range{Start: within(r.GetStart()), End: within(r.GetEnd())}
}

func (s *Server) Pieces(ctx context.Context, r *wire.PiecesRequest) (*wire.PieceList, error) {
	return onReading(ctx, s, r.GetHandle(), func(file store.Reading) (*wire.PieceList, error) {
		pieces, err := file.Pieces(rangeIn(file, r), piecesAtOnce)
		return &wire.PieceList{Pieces: wire.Map(pieces, wire.FromPiece)}, err
	})
}

func (s *Server) Want(ctx context.Context, r *wire.PiecesRequest) (*wire.Done, error) {
	return onReading(ctx, s, r.GetHandle(), func(file store.Reading) (*wire.Done, error) {
		file.Prefetch(rangeIn(file, r))
		return &wire.Done{}, nil
	})
}

func (s *Server) OpenAdler(ctx context.Context, r *wire.HandleRequest) (*wire.AdlerReply, error) {
	return onReading(ctx, s, r.GetHandle(), func(file store.Reading) (*wire.AdlerReply, error) {
		adler, err := file.Adler(ctx)
		return &wire.AdlerReply{Adler: uint32(adler)}, err
	})
}

func (s *Server) Create(ctx context.Context, r *wire.CreateRequest) (*wire.Created, error) {
	return onPath(ctx, s, r.GetPath(), func(se *session, who core.User, p core.Path) (*wire.Created, error) {
		size := core.Bytes(r.GetSize())
		if size < 0 || size > core.MaxFileSize {
			return nil, fault.New(fault.Invalid, "a file has from 0 to %d bytes", core.MaxFileSize)
		}
		t := s.newTransfer(se, who, core.Upload, p)
		held, err := s.openWrite(ctx, t, r)
		if err != nil {
			return nil, err
		}
		u := t.Upload
		reply := &wire.Created{Handle: string(u.Handle()), ChunkSize: int64(u.ChunkSize()), Offset: int64(u.Start()), Key: wire.FromKey(u.Key())}
		for _, c := range held {
			reply.HeldLengths, reply.HeldSums = append(reply.HeldLengths, uint32(c.Length)), append(reply.HeldSums, uint32(c.Sum))
			reply.HeldSeals = append(reply.HeldSeals, []byte(c.Seal))
		}
		return reply, se.begin(ctx, t, size)
	})
}

// openWrite opens the kind of upload that r asks for. It returns the chunks that a resume skips.
func (s *Server) openWrite(ctx context.Context, t *gateway.Transfer, r *wire.CreateRequest) ([]core.Chunk, error) {
	intent := store.Intent{Announced: core.Bytes(r.GetSize()), Mode: core.Mode(r.GetMode()), Client: t.Client}
	if !r.GetAppend() && !r.GetResume() {
		return nil, t.OpenWrite(ctx, intent)
	}
	held, chunks, _ := s.opts.Gateway.Held(ctx, t.User, t.Path) // or nothing is held
	switch {
	case r.GetAppend() && held > 0 && s.isAbsent(ctx, t.User, t.Path):
		// An append would go on with the interrupted upload, so the file is made afresh.
	case r.GetAppend():
		intent.Kind = store.Append
	case held > 0 && (intent.Announced == 0 || held <= intent.Announced):
		resumed := intent
		resumed.Kind, resumed.Held = store.Resume, ranges.Of(0, held)
		if err := t.OpenWrite(ctx, resumed); !fault.Is(err, fault.BadResume) {
			return chunks, err
		}
	}
	return nil, t.OpenWrite(ctx, intent)
}

func (s *Server) isAbsent(ctx context.Context, who core.User, p core.Path) bool {
	_, err := s.opts.Gateway.Stat(ctx, who, p)
	return fault.Is(err, fault.NotFound)
}

func (s *Server) Commit(ctx context.Context, r *wire.CommitRequest) (*wire.Done, error) {
	return onOpen(ctx, s, r.GetHandle(), core.Upload, func(se *session, t *gateway.Transfer) (*wire.Done, error) {
		if t.Appends() { // its client knows only the bytes that it has added
			se.files.Advance(t.Handle(), core.Bytes(r.GetSize()))
			return &wire.Done{}, t.Commit(ctx, nil)
		}
		se.files.Advance(t.Handle(), core.Bytes(r.GetSize())-t.Upload.Start())
		return &wire.Done{}, t.Commit(ctx, &checksum.Digest{Algorithm: checksum.Adler32, Value: binary.BigEndian.AppendUint32(nil, r.GetAdler())})
	})
}

func (s *Server) Release(ctx context.Context, r *wire.HandleRequest) (*wire.Done, error) {
	return inSession(ctx, s, func(se *session) (*wire.Done, error) {
		cause := errGivenUp()
		if r.GetMismatch() {
			cause = fault.New(fault.Mismatch, "the upload that it resumed was of other bytes")
		}
		if t := se.files.Use(core.Handle(r.GetHandle())); t != nil {
			se.files.Advance(t.Handle(), core.Bytes(r.GetMoved()))
			t.Release(cause)
		}
		return &wire.Done{}, nil
	})
}

func (s *Server) Progress(ctx context.Context, r *wire.ProgressRequest) (*wire.ProgressReply, error) {
	return inSession(ctx, s, func(se *session) (*wire.ProgressReply, error) {
		for handle, moved := range r.GetMoved() {
			se.files.Advance(core.Handle(handle), core.Bytes(moved))
		}
		return &wire.ProgressReply{Offline: wire.Map(s.opts.JustLeft(), func(id core.NodeID) []byte { return id[:] })}, nil
	})
}
