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
	"github.com/gleaner-grid/gleaner/metadata"
)

func (s *Server) Import(r *wire.ImportRequest, stream wire.Files_ImportServer) error {
	ctx := stream.Context()
	_, err := onPath(ctx, s, r.GetPath(), func(se caller, p core.Path) (*wire.Done, error) {
		ctx, stop := se.login.Supervise(ctx, auth.Permit{Holder: se.user, Writes: true, NoGrace: true})
		defer stop()
		request := metadata.Import{
			URL: r.GetUrl(), Path: p, Into: bytes.HasSuffix(r.GetPath(), []byte("/")), Recursive: r.GetRecursive(), Lazy: r.GetLazy(), Refresh: r.GetRefresh(),
		}
		err := s.opts.Metadata.ImportTree(ctx, se.user, request, func(file metadata.Imported) {
			reply := &wire.Imported{Path: []byte(file.Path), Size: int64(file.Size), Cached: int64(file.Cached)}
			if file.Err != nil {
				reply.Fault = wire.FromError(fault.New(fault.KindOf(file.Err), "%s", fault.Message(file.Err)))
			}
			_ = stream.Send(reply) // if the client has gone, so has ctx
		})
		if err != nil {
			err = cmp.Or(context.Cause(ctx), err)
		}
		se.log.Info().Str("origin", origin.Shown(r.GetUrl())).Str("path", string(p)).Err(err).Msg("import")
		return nil, err
	})
	return err
}
