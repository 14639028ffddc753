package library

import (
	"context"
	"encoding/binary"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
)

const listPage = 1000

func (s *Server) Stat(ctx context.Context, r *wire.PathRequest) (*wire.Entry, error) {
	return onPath(ctx, s, r.GetPath(), func(se caller, p core.Path) (*wire.Entry, error) {
		entry, err := s.opts.Metadata.Stat(ctx, se.user, p)
		return wire.FromEntry(entry), err
	})
}

func (s *Server) List(ctx context.Context, r *wire.ListRequest) (*wire.Entries, error) {
	return onPath(ctx, s, r.GetPath(), func(se caller, p core.Path) (*wire.Entries, error) {
		page, err := s.opts.Metadata.List(ctx, se.user, p, string(r.GetAfter()), listPage)
		return &wire.Entries{Entries: wire.Map(page, wire.FromEntry), Last: len(page) < listPage}, err
	})
}

func (s *Server) Mkdir(ctx context.Context, r *wire.PathRequest) (*wire.Done, error) {
	return onPath(ctx, s, r.GetPath(), func(se caller, p core.Path) (*wire.Done, error) {
		return &wire.Done{}, s.opts.Metadata.Mkdir(ctx, se.user, p)
	})
}

func (s *Server) Remove(ctx context.Context, r *wire.PathRequest) (*wire.Done, error) {
	return onPath(ctx, s, r.GetPath(), func(se caller, p core.Path) (*wire.Done, error) {
		err := s.opts.Metadata.Delete(ctx, se.user, p)
		if fault.Is(err, fault.IsDir) {
			err = s.opts.Metadata.Rmdir(ctx, se.user, p)
		}
		return &wire.Done{}, err
	})
}

func (s *Server) Rename(ctx context.Context, r *wire.RenameRequest) (*wire.Done, error) {
	return onPath(ctx, s, r.GetFrom(), func(se caller, from core.Path) (*wire.Done, error) {
		to, err := core.Root.Resolve(string(r.GetTo()))
		if err != nil {
			return nil, err
		}
		return &wire.Done{}, s.opts.Metadata.Rename(ctx, se.user, from, to)
	})
}

func (s *Server) SetAttributes(ctx context.Context, r *wire.AttributesRequest) (*wire.Done, error) {
	return onPath(ctx, s, r.GetPath(), func(se caller, p core.Path) (*wire.Done, error) {
		var a core.Attributes
		if r.Mode != nil {
			a.Mode = new(core.Mode(r.GetMode()))
		}
		if r.GetModified() != nil {
			a.ModTime = new(r.GetModified().Core())
		}
		return &wire.Done{}, s.opts.Metadata.SetAttributes(ctx, se.user, p, a)
	})
}

func (s *Server) Adler(ctx context.Context, r *wire.PathRequest) (*wire.AdlerReply, error) {
	return onPath(ctx, s, r.GetPath(), func(se caller, p core.Path) (*wire.AdlerReply, error) {
		value, _, err := s.opts.Metadata.Checksum(ctx, se.user, p, checksum.Adler32, ranges.Range{End: core.MaxFileSize})
		if err != nil {
			return nil, err
		}
		return &wire.AdlerReply{Adler: binary.BigEndian.Uint32(value)}, nil
	})
}

func (s *Server) Space(ctx context.Context, _ *wire.Done) (*wire.Room, error) {
	return asUser(ctx, s, func(se caller) (*wire.Room, error) {
		used, free, err := s.opts.Metadata.Space(ctx, se.user)
		return &wire.Room{Used: int64(used), Free: int64(free)}, err
	})
}
