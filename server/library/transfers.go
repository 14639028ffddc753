package library

import (
	"context"
	"encoding/binary"

	"github.com/gleaner-grid/gleaner/internal/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/fault"
	"github.com/gleaner-grid/gleaner/internal/ranges"
	"github.com/gleaner-grid/gleaner/internal/transfer"
	"github.com/gleaner-grid/gleaner/internal/wire"
)

// piecesAtOnce is how many pieces, with their tickets, one reply carries.
const piecesAtOnce = 64

func errNotOpen() error { return fault.New(fault.Interrupted, "the file is not open") }

func (s *Server) Open(ctx context.Context, r *wire.PathRequest) (*wire.Opened, error) {
	return onPath(ctx, s, r.GetPath(), func(se *session, p core.Path) (*wire.Opened, error) {
		reading, entry, adler, err := s.opts.Metadata.OpenFile(ctx, se.user, p)
		if fault.Is(err, fault.IsDir) {
			entry, err = s.opts.Metadata.Stat(ctx, se.user, p)
			if err == nil && !entry.IsDir {
				err = fault.New(fault.Conflict, "the name changed just now; try again")
			}
			return &wire.Opened{Entry: wire.FromEntry(entry)}, err
		} else if err != nil {
			return nil, err
		}
		// Nothing is restored before it is asked for; this only counts the read.
		_ = reading.Prepare(ctx, nil)
		reply := &wire.Opened{
			Handle: string(reading.Handle()), Entry: wire.FromEntry(entry), Adler: uint32(adler),
			Pieces: wire.Map(reading.Pieces(ranges.Range{End: reading.Size()}, piecesAtOnce), wire.FromPiece),
		}
		return reply, se.add(reading.Handle(), &opened{path: p, reading: reading})
	})
}

func (s *Server) Pieces(ctx context.Context, r *wire.PiecesRequest) (*wire.PieceList, error) {
	return inSession(ctx, s, func(se *session) (*wire.PieceList, error) {
		o := se.find(core.Handle(r.GetHandle()))
		if o == nil || o.reading == nil {
			return nil, errNotOpen()
		}
		within := func(n int64) core.Bytes { return min(max(0, core.Bytes(n)), o.reading.Size()) }
		pieces := o.reading.Pieces(ranges.Range{Start: within(r.GetStart()), End: within(r.GetEnd())}, piecesAtOnce)
		return &wire.PieceList{Pieces: wire.Map(pieces, wire.FromPiece)}, nil
	})
}

func (s *Server) Create(ctx context.Context, r *wire.CreateRequest) (*wire.Created, error) {
	return onPath(ctx, s, r.GetPath(), func(se *session, p core.Path) (*wire.Created, error) {
		intent := transfer.Intent{Announced: core.Bytes(r.GetSize()), Client: se.client}
		if intent.Announced < 0 || intent.Announced > core.MaxFileSize {
			return nil, fault.New(fault.Invalid, "a file has from 0 to %d bytes", core.MaxFileSize)
		}
		var u transfer.Upload
		var err error
		if held, _ := s.opts.Metadata.Held(ctx, se.user, p); r.GetResume() && held > 0 && (intent.Announced == 0 || held <= intent.Announced) {
			resumed := intent
			resumed.Kind, resumed.Held = transfer.Resume, ranges.Of(0, held)
			u, err = s.opts.Metadata.OpenWrite(ctx, se.user, p, resumed)
		}
		if u == nil && (err == nil || fault.Is(err, fault.BadResume)) {
			u, err = s.opts.Metadata.OpenWrite(ctx, se.user, p, intent)
		}
		if err != nil {
			return nil, err
		}
		reply := &wire.Created{Handle: string(u.Handle()), ChunkSize: int64(u.ChunkSize()), Offset: int64(u.Start())}
		return reply, se.add(u.Handle(), &opened{path: p, upload: u})
	})
}

func (s *Server) Commit(ctx context.Context, r *wire.CommitRequest) (*wire.Done, error) {
	return inSession(ctx, s, func(se *session) (*wire.Done, error) {
		o := se.find(core.Handle(r.GetHandle()))
		if o == nil {
			return nil, errNotOpen()
		}
		u := o.takeUpload()
		if u == nil {
			return nil, errNotOpen()
		}
		se.take(u.Handle())
		u.Expect(checksum.Digest{Algorithm: checksum.Adler32, Value: binary.BigEndian.AppendUint32(nil, r.GetAdler())})
		err := u.Commit(ctx)
		se.logTransfer(o, "upload", core.Bytes(r.GetSize()), err)
		return &wire.Done{}, err
	})
}

func (s *Server) Release(ctx context.Context, r *wire.HandleRequest) (*wire.Done, error) {
	return inSession(ctx, s, func(se *session) (*wire.Done, error) {
		if o := se.take(core.Handle(r.GetHandle())); o != nil {
			se.abandon(o)
		}
		return &wire.Done{}, nil
	})
}
