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
	"github.com/gleaner-grid/gleaner/internal/gateway"
	"github.com/gleaner-grid/gleaner/internal/transfer"
)

// Channels makes the data channel of a session.
type Channels interface {
	Channel(local, client netip.Addr) transfer.Channel
}

// Options configure a Server.
type Options struct {
	Gateway  *gateway.Gateway
	Auth     *auth.Authenticator
	Channels Channels
	// TLS is for FTPS, on control and data connections alike.
	TLS        *tls.Config
	SelfSigned bool
	// ClearPasswords takes passwords in clear from other machines too.
	ClearPasswords bool
	// IsOwnPort reports whether an address is one of Gleaner's own services, to which no data
	// connection may be made.
	IsOwnPort   func(netip.AddrPort) bool
	MaxSessions int
	IdleTimeout time.Duration
	Log         zerolog.Logger
}

// DrainTime is how long transfers may go on once the server is stopping.
const DrainTime = gateway.DrainTime

// acceptPause follows a failed accept, as when descriptors have run out.
const acceptPause = 100 * time.Millisecond

// Server answers control connections.
type Server struct {
	opts                   Options
	commands, siteCommands commandTable
}

// New returns a server that is not yet listening.
func New(o Options) *Server {
	o.Auth = cmp.Or(o.Auth, &auth.Authenticator{})
	return &Server{opts: o, commands: newCommandTable(), siteCommands: newSiteTable()}
}

// Serve answers until ctx ends, then lets transfers finish for a while and
// closes the listener and every session.
func (srv *Server) Serve(ctx context.Context, listener net.Listener) {
	work, stopWork := context.WithCancel(context.WithoutCancel(ctx))
	defer stopWork()
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()
	var sessions sync.WaitGroup
	slots := make(chan struct{}, srv.opts.MaxSessions)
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
		case slots <- struct{}{}:
			sessions.Go(func() {
				defer func() { <-slots }()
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
