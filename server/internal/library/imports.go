package library

import (
	"bytes"
	"cmp"
	"context"

	"github.com/gleaner-grid/gleaner/internal/auth"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/origin"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/store"
)

func (s *Server) Import(r *wire.ImportRequest, stream wire.Files_ImportServer) error {
	ctx := stream.Context()
	_, err := onPath(ctx, s, r.GetPath(), func(se *session, who core.User, p core.Path) (*wire.Done, error) {
		ctx, stop := se.login.Supervise(ctx, auth.Permit{Holder: who, Writes: true, NoGrace: true})
		defer stop()
		request := store.Import{
			URL: r.GetUrl(), Path: p, Into: bytes.HasSuffix(r.GetPath(), []byte("/")), Recursive: r.GetRecursive(), Lazy: r.GetLazy(), Refresh: r.GetRefresh(),
		}
		err := s.opts.Gateway.ImportTree(ctx, who, request, func(file store.Imported) {
			if file.Err != nil {
				file.Err = fault.New(fault.KindOf(file.Err), "%s", fault.Message(file.Err)) // its cause may name the server's own paths
			}
			_ = stream.Send(wire.FromImported(file)) // if the client has gone, so has ctx
		})
		if err != nil {
			err = cmp.Or(context.Cause(ctx), err)
		}
		se.log.Info().Str("origin", origin.Shown(r.GetUrl())).Str("path", string(p)).Err(err).Msg("import")
		return nil, err
	})
	return err
}
