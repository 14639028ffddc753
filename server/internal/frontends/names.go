package frontends

import (
	"context"

	"github.com/gleaner-grid/gleaner/internal/auth"
	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
)

func (s *Server) account(ctx context.Context, r *wire.AccountRequest, find func(context.Context, core.UserName) (auth.Account, error)) (*wire.User, error) {
	return serve(ctx, s, func(*frontEnd) (*wire.User, error) {
		account, err := find(ctx, core.UserName(r.GetName()))
		user := wire.FromUser(account.User)
		user.PasswordStamp = string(account.Stamp)
		return user, err
	})
}

func (s *Server) Authenticate(ctx context.Context, r *wire.AccountRequest) (*wire.User, error) {
	return s.account(ctx, r, func(ctx context.Context, name core.UserName) (auth.Account, error) {
		return s.opts.Registry.Authenticate(ctx, name, string(r.GetPassword()))
	})
}

func (s *Server) Current(ctx context.Context, r *wire.AccountRequest) (*wire.User, error) {
	return s.account(ctx, r, s.opts.Registry.Current)
}

func (s *Server) Mapped(ctx context.Context, r *wire.AccountRequest) (*wire.User, error) {
	return s.account(ctx, r, s.opts.Registry.Mapped)
}

// onName is serve for a call about a path.
func onName[Reply any](ctx context.Context, s *Server, n *wire.Named, do func(core.User, core.Path) (*Reply, error)) (*Reply, error) {
	return serve(ctx, s, func(*frontEnd) (*Reply, error) { return do(n.GetWho().Core(), core.Path(n.GetPath())) })
}

func (s *Server) change(ctx context.Context, n *wire.Named, do func(context.Context, core.User, core.Path) error) (*wire.Done, error) {
	return onName(ctx, s, n, func(who core.User, p core.Path) (*wire.Done, error) { return &wire.Done{}, do(ctx, who, p) })
}

func (s *Server) Stat(ctx context.Context, n *wire.Named) (*wire.Entry, error) {
	return onName(ctx, s, n, func(who core.User, p core.Path) (*wire.Entry, error) {
		entry, err := s.opts.Metadata.Stat(ctx, who, p)
		return wire.FromEntry(entry), err
	})
}

func (s *Server) List(ctx context.Context, r *wire.ListNamed) (*wire.Entries, error) {
	return onName(ctx, s, r.GetDir(), func(who core.User, p core.Path) (*wire.Entries, error) {
		page, err := s.opts.Metadata.List(ctx, who, p, string(r.GetAfter()), int(r.GetLimit()))
		return &wire.Entries{Entries: wire.Map(page, wire.FromEntry)}, err
	})
}

func (s *Server) Length(ctx context.Context, n *wire.Named) (*wire.Measure, error) {
	return onName(ctx, s, n, func(who core.User, p core.Path) (*wire.Measure, error) {
		length, partial, err := s.opts.Metadata.Length(ctx, who, p)
		return &wire.Measure{Length: int64(length), Partial: partial}, err
	})
}

func (s *Server) Mkdir(ctx context.Context, n *wire.Named) (*wire.Done, error) {
	return s.change(ctx, n, s.opts.Metadata.Mkdir)
}

func (s *Server) Rmdir(ctx context.Context, n *wire.Named) (*wire.Done, error) {
	return s.change(ctx, n, s.opts.Metadata.Rmdir)
}

func (s *Server) Delete(ctx context.Context, n *wire.Named) (*wire.Done, error) {
	return s.change(ctx, n, s.opts.Metadata.Delete)
}

func (s *Server) Rename(ctx context.Context, r *wire.RenameNamed) (*wire.Done, error) {
	return s.change(ctx, r.GetFrom(), func(ctx context.Context, who core.User, from core.Path) error {
		return s.opts.Metadata.Rename(ctx, who, from, core.Path(r.GetTo()))
	})
}

func (s *Server) SetAttributes(ctx context.Context, r *wire.ChangeNamed) (*wire.Done, error) {
	return s.change(ctx, r.GetWhat(), func(ctx context.Context, who core.User, p core.Path) error {
		return s.opts.Metadata.SetAttributes(ctx, who, p, r.Core())
	})
}

func (s *Server) Checksum(ctx context.Context, r *wire.HashNamed) (*wire.Measure, error) {
	return onName(ctx, s, r.GetWhat(), func(who core.User, p core.Path) (*wire.Measure, error) {
		value, size, err := s.opts.Metadata.Checksum(ctx, who, p, checksum.Algorithm(r.GetAlgorithm()), r.GetPart().Core())
		return &wire.Measure{Length: int64(size), Checksum: value}, err
	})
}

func (s *Server) Space(ctx context.Context, who *wire.User) (*wire.Room, error) {
	return serve(ctx, s, func(*frontEnd) (*wire.Room, error) {
		used, free, err := s.opts.Metadata.Space(ctx, who.Core())
		return &wire.Room{Used: int64(used), Free: int64(free)}, err
	})
}
