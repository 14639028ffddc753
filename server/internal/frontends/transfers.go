package frontends

import (
	"context"
	"net/netip"
	"sync"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/transfer"
)

// opened is a read or an upload.
type opened struct {
	reading transfer.Reading

	// mu keeps a checkpoint and the upload's end apart. upload is nil after that.
	mu     sync.Mutex
	upload transfer.Upload
}

func errEnded() error { return fault.New(fault.Interrupted, "the transfer has ended") }

// withUpload runs do unless the upload has ended. With last set it then has.
func (o *opened) withUpload(last bool, do func(transfer.Upload) error) error {
	if o == nil {
		return errEnded()
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	u := o.upload
	if u == nil {
		return errEnded()
	} else if last {
		o.upload = nil
	}
	return do(u)
}

func (o *opened) release(cause error) {
	if o != nil && o.reading != nil {
		o.reading.Close()
	}
	_ = o.withUpload(true, func(u transfer.Upload) error { u.Abandon(cause); return nil }) // or it was none
}

// add keeps nothing for a caller that has gone, and so will never hear the handle.
func (f *frontEnd) add(ctx context.Context, handle core.Handle, o *opened) error {
	f.mu.Lock()
	kept := f.open != nil && ctx.Err() == nil
	if kept {
		f.open[handle] = o
	}
	f.mu.Unlock()
	if !kept {
		o.release(fault.New(fault.NoConnection, "the upload did not begin"))
		return errGone()
	}
	return nil
}

// find returns nil for a handle that is not open.
func (f *frontEnd) find(handle string, remove bool) *opened {
	f.mu.Lock()
	defer f.mu.Unlock()
	o := f.open[core.Handle(handle)]
	if remove {
		delete(f.open, core.Handle(handle))
	}
	return o
}

func (s *Server) OpenRead(ctx context.Context, n *wire.Named) (*wire.ReadBegun, error) {
	return serve(ctx, s, func(f *frontEnd) (*wire.ReadBegun, error) {
		r, err := s.opts.Metadata.OpenRead(ctx, n.GetWho().Core(), core.Path(n.GetPath()))
		if err != nil {
			return nil, err
		}
		version, imported := r.Import()
		reply := &wire.ReadBegun{Handle: string(r.Handle()), Size: int64(r.Size()), Version: version[:], Imported: imported, Key: wire.FromKey(r.Key())}
		return reply, f.add(ctx, r.Handle(), &opened{reading: r})
	})
}

func onReading[Reply any](ctx context.Context, s *Server, w *wire.Wanted, do func(transfer.Reading, ranges.Set) (*Reply, error)) (*Reply, error) {
	return serve(ctx, s, func(f *frontEnd) (*Reply, error) {
		o := f.find(w.GetHandle(), false)
		if o == nil || o.reading == nil {
			return nil, errEnded()
		}
		return do(o.reading, wire.Map(w.GetRanges(), (*wire.Range).Core))
	})
}

func (s *Server) Prepare(ctx context.Context, w *wire.Wanted) (*wire.Done, error) {
	return onReading(ctx, s, w, func(r transfer.Reading, wanted ranges.Set) (*wire.Done, error) {
		return &wire.Done{}, r.Prepare(ctx, wanted)
	})
}

func (s *Server) Senders(ctx context.Context, w *wire.Wanted) (*wire.Shares, error) {
	return onReading(ctx, s, w, func(r transfer.Reading, wanted ranges.Set) (*wire.Shares, error) {
		return &wire.Shares{Shares: wire.Map(r.Senders(wanted), wire.FromShare)}, nil
	})
}

func (s *Server) Pieces(ctx context.Context, w *wire.Wanted) (*wire.PieceList, error) {
	return onReading(ctx, s, w, func(r transfer.Reading, wanted ranges.Set) (*wire.PieceList, error) {
		if len(wanted) != 1 {
			return nil, fault.New(fault.Invalid, "pieces are of one range")
		}
		pieces, err := r.Pieces(wanted[0], int(w.GetMost()))
		return &wire.PieceList{Pieces: wire.Map(pieces, wire.FromPiece)}, err
	})
}

func (s *Server) OpenWrite(ctx context.Context, r *wire.Intent) (*wire.WriteBegun, error) {
	return serve(ctx, s, func(f *frontEnd) (*wire.WriteBegun, error) {
		intent := transfer.Intent{
			Kind: transfer.WriteKind(r.GetKind()), Held: wire.Map(r.GetHeld(), (*wire.Range).Core), Offset: core.Bytes(r.GetOffset()), Announced: core.Bytes(r.GetAnnounced()),
		}
		intent.Client, _ = netip.ParseAddr(r.GetClient()) // or it is near no benefactor
		u, err := s.opts.Metadata.OpenWrite(ctx, r.GetWhat().GetWho().Core(), core.Path(r.GetWhat().GetPath()), intent)
		if err != nil {
			return nil, err
		}
		reply := &wire.WriteBegun{Handle: string(u.Handle()), ChunkSize: int64(u.ChunkSize()), Start: int64(u.Start()), Replaces: u.Replaces(), Key: wire.FromKey(u.Key())}
		return reply, f.add(ctx, u.Handle(), &opened{upload: u})
	})
}

func (s *Server) Checkpoint(ctx context.Context, e *wire.Ending) (*wire.Wanted, error) {
	return serve(ctx, s, func(f *frontEnd) (*wire.Wanted, error) {
		reply := &wire.Wanted{}
		return reply, f.find(e.GetHandle(), false).withUpload(false, func(u transfer.Upload) error {
			saved, err := u.Checkpoint(ctx)
			reply.Ranges = wire.Map(saved, wire.FromRange)
			return err
		})
	})
}

func (s *Server) Commit(ctx context.Context, e *wire.Ending) (*wire.Done, error) {
	return serve(ctx, s, func(f *frontEnd) (*wire.Done, error) {
		return &wire.Done{}, f.find(e.GetHandle(), true).withUpload(true, func(u transfer.Upload) error {
			if e.GetAlgorithm() != "" {
				u.Expect(checksum.Digest{Algorithm: checksum.Algorithm(e.GetAlgorithm()), Value: e.GetChecksum()})
			}
			return u.Commit(ctx)
		})
	})
}

func (s *Server) Release(ctx context.Context, e *wire.Ending) (*wire.Done, error) {
	return serve(ctx, s, func(f *frontEnd) (*wire.Done, error) {
		f.find(e.GetHandle(), true).release(e.GetCause().Err())
		return &wire.Done{}, nil
	})
}
