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

const (
	// piecesAtOnce is how many pieces, with their tickets, one reply carries.
	piecesAtOnce = 64
	// mostResumed bounds the chunks that a resume skips, whose sums must fit in a reply.
	mostResumed = 1 << 18
)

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
		return reply, se.add(reading.Handle(), &opened{path: p, size: reading.Size(), reading: reading})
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
		held, chunks, _ := s.opts.Metadata.Held(ctx, se.user, p)
		if len(chunks) > mostResumed {
			held, chunks = chunks[mostResumed].Offset, chunks[:mostResumed]
		}
		if r.GetResume() && held > 0 && (intent.Announced == 0 || held <= intent.Announced) {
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
		for _, c := range chunks {
			if c.End() <= u.Start() {
				reply.HeldLengths, reply.HeldSums = append(reply.HeldLengths, uint32(c.Length)), append(reply.HeldSums, uint32(c.Sum))
			}
		}
		return reply, se.add(u.Handle(), &opened{path: p, size: intent.Announced, upload: u})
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
		o.advance(core.Bytes(r.GetSize()) - u.Start())
		se.conclude(o, err)
		return &wire.Done{}, err
	})
}

func (s *Server) Release(ctx context.Context, r *wire.HandleRequest) (*wire.Done, error) {
	return inSession(ctx, s, func(se *session) (*wire.Done, error) {
		if o := se.take(core.Handle(r.GetHandle())); o != nil {
			o.advance(core.Bytes(r.GetMoved()))
			se.abandon(o, r.GetMismatch())
		}
		return &wire.Done{}, nil
	})
}

func (s *Server) Progress(ctx context.Context, r *wire.ProgressRequest) (*wire.ProgressReply, error) {
	return inSession(ctx, s, func(se *session) (*wire.ProgressReply, error) {
		for handle, moved := range r.GetMoved() {
			if o := se.find(core.Handle(handle)); o != nil {
				o.advance(core.Bytes(moved))
			}
		}
		reply := &wire.ProgressReply{}
		for _, id := range s.opts.Metadata.Fleet.JustLeft() {
			reply.Offline = append(reply.Offline, id[:])
		}
		return reply, nil
	})
}
