package library

import (
	"context"
	"encoding/binary"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/security/seal"
	"github.com/gleaner-grid/gleaner/internal/transfer"
	"github.com/gleaner-grid/gleaner/metadata"
)

const (
	// piecesAtOnce is how many pieces, with their tickets, one reply carries.
	piecesAtOnce = 64
	// mostResumed bounds the chunks that a resume skips, whose sums must fit in a reply.
	mostResumed = 1 << 17
)

func errNotOpen() error {
	return fault.New(fault.Interrupted, "the file is not open: it was closed, or the access with which it was opened has been taken away")
}

func (s *Server) Open(ctx context.Context, r *wire.PathRequest) (*wire.Opened, error) {
	return onPath(ctx, s, r.GetPath(), func(se caller, p core.Path) (*wire.Opened, error) {
		reading, err := s.opts.Metadata.OpenFile(ctx, se.user, p)
		if fault.Is(err, fault.IsDir) {
			entry, err := s.opts.Metadata.Stat(ctx, se.user, p)
			if err == nil && !entry.IsDir {
				err = fault.New(fault.Conflict, "the name changed just now; try again")
			}
			return &wire.Opened{Entry: wire.FromEntry(entry)}, err
		} else if err != nil {
			return nil, err
		}
		// Nothing is restored before it is asked for; this only counts the read.
		_ = reading.Prepare(ctx, nil)
		content := reading.Content()
		_, imported := reading.Import()
		pieces, _ := reading.Pieces(ranges.Range{End: reading.Size()}, piecesAtOnce) // or the client asks
		reply := &wire.Opened{
			Handle: string(reading.Handle()), Entry: wire.FromEntry(reading.Entry()), Adler: uint32(checksum.FileAdler(content)), Key: wire.FromKey(reading.Key()),
			Imported: imported, Unseen: slices.ContainsFunc(content.Chunks, core.Chunk.Unseen),
			Pieces: wire.Map(pieces, wire.FromPiece),
		}
		return reply, se.add(reading.Handle(), &opened{path: p, size: reading.Size(), reading: reading})
	})
}

// onReading is inSession for a call about a file that is open for reading.
func onReading[Reply any](ctx context.Context, s *Server, handle string, serve func(metadata.File) (*Reply, error)) (*Reply, error) {
	return inSession(ctx, s, func(se *session) (*Reply, error) {
		o := se.use(core.Handle(handle))
		if o == nil || o.reading == nil {
			return nil, errNotOpen()
		}
		return serve(o.reading)
	})
}

func rangeIn(file metadata.File, r *wire.PiecesRequest) ranges.Range {
	within := func(n int64) core.Bytes { return min(max(0, core.Bytes(n)), file.Size()) }
	return ranges.Range{Start: within(r.GetStart()), End: within(r.GetEnd())}
}

func (s *Server) Pieces(ctx context.Context, r *wire.PiecesRequest) (*wire.PieceList, error) {
	return onReading(ctx, s, r.GetHandle(), func(file metadata.File) (*wire.PieceList, error) {
		pieces, err := file.Pieces(rangeIn(file, r), piecesAtOnce)
		return &wire.PieceList{Pieces: wire.Map(pieces, wire.FromPiece)}, err
	})
}

func (s *Server) Want(ctx context.Context, r *wire.PiecesRequest) (*wire.Done, error) {
	return onReading(ctx, s, r.GetHandle(), func(file metadata.File) (*wire.Done, error) {
		file.Want(rangeIn(file, r))
		return &wire.Done{}, nil
	})
}

func (s *Server) OpenAdler(ctx context.Context, r *wire.HandleRequest) (*wire.AdlerReply, error) {
	return onReading(ctx, s, r.GetHandle(), func(file metadata.File) (*wire.AdlerReply, error) {
		adler, err := file.Adler(ctx)
		return &wire.AdlerReply{Adler: uint32(adler)}, err
	})
}

func (s *Server) Create(ctx context.Context, r *wire.CreateRequest) (*wire.Created, error) {
	return onPath(ctx, s, r.GetPath(), func(se caller, p core.Path) (*wire.Created, error) {
		intent := transfer.Intent{Announced: core.Bytes(r.GetSize()), Mode: core.Mode(r.GetMode()), Client: se.client}
		if intent.Announced < 0 || intent.Announced > core.MaxFileSize {
			return nil, fault.New(fault.Invalid, "a file has from 0 to %d bytes", core.MaxFileSize)
		}
		var u transfer.Upload
		var err error
		held, chunks, _ := s.opts.Metadata.Held(ctx, se.user, p)
		if len(chunks) > mostResumed {
			held, chunks = chunks[mostResumed].Offset, chunks[:mostResumed]
		}
		switch {
		case r.GetAppend() && held > 0 && s.isAbsent(ctx, se.user, p): // an append would go on with what was interrupted
			intent.Kind = transfer.Replace
		case r.GetAppend():
			intent.Kind, chunks = transfer.Append, nil
		case r.GetResume() && held > 0 && (intent.Announced == 0 || held <= intent.Announced):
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
		reply := &wire.Created{Handle: string(u.Handle()), ChunkSize: int64(u.ChunkSize()), Offset: int64(u.Start()), Key: wire.FromKey(u.Key())}
		for _, c := range chunks {
			if c.End() <= u.Start() {
				reply.HeldLengths, reply.HeldSums = append(reply.HeldLengths, uint32(c.Length)), append(reply.HeldSums, uint32(c.Sum))
				reply.HeldSeals = append(reply.HeldSeals, []byte(c.Seal[:min(len(c.Seal), seal.NonceSize)]))
			}
		}
		return reply, se.add(u.Handle(), &opened{path: p, size: intent.Announced, upload: u, appends: intent.Kind == transfer.Append})
	})
}

func (s *Server) isAbsent(ctx context.Context, who core.User, p core.Path) bool {
	_, err := s.opts.Metadata.Stat(ctx, who, p)
	return fault.Is(err, fault.NotFound)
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
		se.committing.Add(1)
		defer se.committing.Add(-1)
		se.take(u.Handle())
		sent := core.Bytes(r.GetSize())
		if !o.appends {
			sent -= u.Start()
			u.Expect(checksum.Digest{Algorithm: checksum.Adler32, Value: binary.BigEndian.AppendUint32(nil, r.GetAdler())})
		}
		err := u.Commit(ctx)
		o.advance(sent)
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
		for _, id := range s.opts.Metadata.Routing().JustLeft() {
			reply.Offline = append(reply.Offline, id[:])
		}
		return reply, nil
	})
}
