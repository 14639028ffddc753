package pi

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/auth"
	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/gateway/activity"
	"github.com/gleaner-grid/gleaner/internal/transfer"
)

// Files is the tree, as one user after another sees it.
type Files interface {
	Stat(ctx context.Context, who core.User, p core.Path) (core.Entry, error)
	List(ctx context.Context, who core.User, dir core.Path, after string, limit int) ([]core.Entry, error)
	// Length is a file's size, or with partial set what is held of who's
	// interrupted upload of a name that no file has.
	Length(ctx context.Context, who core.User, p core.Path) (length core.Bytes, partial bool, err error)
	Mkdir(ctx context.Context, who core.User, p core.Path) error
	Rmdir(ctx context.Context, who core.User, p core.Path) error
	Delete(ctx context.Context, who core.User, p core.Path) error
	Rename(ctx context.Context, who core.User, from, to core.Path) error
	SetAttributes(ctx context.Context, who core.User, p core.Path, a core.Attributes) error
	// Checksum also returns the file's size.
	Checksum(ctx context.Context, who core.User, p core.Path, a checksum.Algorithm, part ranges.Range) ([]byte, core.Bytes, error)
	Space(ctx context.Context, who core.User) (used, free core.Bytes, err error)
	OpenRead(ctx context.Context, who core.User, p core.Path) (transfer.Reading, error)
	OpenWrite(ctx context.Context, who core.User, p core.Path, intent transfer.Intent) (transfer.Upload, error)
}

// Channels makes the data channel of a session.
type Channels interface {
	Channel(local, client netip.Addr) transfer.Channel
}

// Options configure a Server.
type Options struct {
	Files    Files
	Auth     *auth.Authenticator
	Channels Channels
	// Board is shared with other doors. Nil gives this one its own.
	Board *activity.Board
	// TLS is for FTPS, on control and data connections alike.
	TLS        *tls.Config
	SelfSigned bool
	// ClearPasswords takes passwords in clear from other machines too.
	ClearPasswords bool
	// IsOwnPort tells the addresses of Gleaner's own services, to which no data
	// connection may be made.
	IsOwnPort   func(netip.AddrPort) bool
	MaxSessions int
	IdleTimeout time.Duration
	Log         zerolog.Logger
}

const (
	// DrainTime is how long transfers may go on once the server is stopping.
	DrainTime = 30 * time.Second
	// acceptPause follows a failed accept, as when descriptors have run out.
	acceptPause = 100 * time.Millisecond
)

// Server answers control connections.
type Server struct {
	opts                   Options
	commands, siteCommands commandTable
	brokenOff              brokenOff
}

// New returns a server that is not yet listening.
func New(o Options) *Server {
	o.Auth, o.Board = cmp.Or(o.Auth, &auth.Authenticator{}), cmp.Or(o.Board, &activity.Board{})
	return &Server{opts: o, commands: newCommandTable(), siteCommands: newSiteTable()}
}

// Serve answers until ctx ends, then lets transfers finish for a while and
// closes the listener and every session.
func (srv *Server) Serve(ctx context.Context, listener net.Listener) {
	work, stopWork := context.WithCancel(context.WithoutCancel(ctx))
	defer stopWork()
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()
	var sessions sync.WaitGroup
	places := make(chan struct{}, srv.opts.MaxSessions)
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			break
		} else if err != nil {
			srv.opts.Log.Warn().Err(err).Msg("cannot accept an FTP connection")
			time.Sleep(acceptPause)
			continue
		}
		select {
		case places <- struct{}{}:
			sessions.Go(func() {
				defer func() { <-places }()
				srv.newSession(conn).run(work, ctx)
			})
		default:
			_, _ = io.WriteString(conn, "421 Too many sessions; try again later.\r\n")
			_ = conn.Close()
		}
	}
	defer time.AfterFunc(DrainTime, stopWork).Stop()
	sessions.Wait()
}
