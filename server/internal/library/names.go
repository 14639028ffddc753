package library

import (
	"context"
	"encoding/binary"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/store"
)

// These are the RPCs on names that released clients call. Each is an adapter for
// one of remote.Names, which clients can call too. A new operation needs none.

func named(path []byte) *wire.Named { return &wire.Named{Path: path} }

func (s *Server) Stat(ctx context.Context, r *wire.PathRequest) (*wire.Entry, error) {
	return s.names.Stat(ctx, named(r.GetPath()))
}

func (s *Server) List(ctx context.Context, r *wire.ListRequest) (*wire.Entries, error) {
	return s.names.List(ctx, &wire.ListNamed{Dir: named(r.GetPath()), After: r.GetAfter(), Limit: store.MaxPage})
}

func (s *Server) Mkdir(ctx context.Context, r *wire.PathRequest) (*wire.Done, error) {
	return s.names.Mkdir(ctx, named(r.GetPath()))
}

func (s *Server) Remove(ctx context.Context, r *wire.PathRequest) (*wire.Done, error) {
	reply, err := s.names.Delete(ctx, named(r.GetPath()))
	if fault.Is(wire.FromStatus(err), fault.IsDir) {
		return s.names.Rmdir(ctx, named(r.GetPath()))
	}
	return reply, err
}

func (s *Server) Rename(ctx context.Context, r *wire.RenameRequest) (*wire.Done, error) {
	return s.names.Rename(ctx, &wire.RenameNamed{From: named(r.GetFrom()), To: r.GetTo()})
}

func (s *Server) SetAttributes(ctx context.Context, r *wire.AttributesRequest) (*wire.Done, error) {
	return s.names.SetAttributes(ctx, &wire.ChangeNamed{What: named(r.GetPath()), Mode: r.Mode, Modified: r.GetModified()})
}

func (s *Server) Adler(ctx context.Context, r *wire.PathRequest) (*wire.AdlerReply, error) {
	m, err := s.names.Checksum(ctx, &wire.HashNamed{What: named(r.GetPath()), Algorithm: string(checksum.Adler32), Part: &wire.Range{End: int64(core.MaxFileSize)}})
	if err != nil {
		return nil, err
	}
	return &wire.AdlerReply{Adler: binary.BigEndian.Uint32(m.GetChecksum())}, nil
}

func (s *Server) Space(ctx context.Context, _ *wire.Done) (*wire.Room, error) {
	return s.names.Space(ctx, nil)
}
