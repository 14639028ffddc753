package pi

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/auth"
	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/security/gsi"
	"github.com/gleaner-grid/gleaner/internal/transfer"
)

// loginTimeout bounds the time from connecting to being logged in.
const loginTimeout = time.Minute

// session is one control connection. Only its own goroutine changes it.
type session struct {
	*Server
	control       *control
	local, client netip.Addr
	began         time.Time
	log           zerolog.Logger
	// queued holds commands that came during a transfer.
	queued []request
	// begun tells watch that a transfer has had its first reply.
	begun  chan struct{}
	closed bool

	// name is from USER. PASS sets login, and user is whom that stood for at the last command.
	name         string
	login        *auth.Login
	user         *core.User
	failedLogins int
	// withheldTLS is set once FEAT has left out AUTH TLS.
	withheldTLS bool
	// acceptor is set by AUTH GSSAPI.
	acceptor *gsi.Acceptor

	dir     core.Path
	facts   []fact
	channel transfer.Channel
	terms   transfer.Terms
	// hasSetType is set by TYPE.
	hasSetType  bool
	nextPassive passiveOptions
	protection  protection
	// algorithm is HASH's.
	algorithm checksum.Algorithm

	// renameFrom lasts for one command.
	renameFrom core.Path
	next       nextTransfer
	// lastSize is the last answer to SIZE about an interrupted upload, which is
	// where the client will go on from.
	lastSize struct {
		path   core.Path
		length core.Bytes
	}
}

// nextTransfer is what holds for one transfer only.
type nextTransfer struct {
	// skipped is what REST said need not be sent.
	skipped   ranges.Set
	announced core.Bytes
	expected  *checksum.Digest
}

func (srv *Server) newSession(conn net.Conn) *session {
	s := &session{
		Server: srv, control: newControl(conn), local: hostOf(conn.LocalAddr()), client: hostOf(conn.RemoteAddr()),
		began: time.Now(), dir: core.Root, facts: allFacts(), terms: transfer.Terms{Streams: 1}, algorithm: checksum.SHA256,
	}
	s.log = srv.opts.Log.With().Stringer("client", s.client).Logger()
	s.channel = srv.opts.Channels.Channel(s.local, s.client)
	return s
}

func hostOf(addr net.Addr) netip.Addr { return addr.(*net.TCPAddr).AddrPort().Addr().Unmap() }

// run serves commands under ctx. Once stopping ends it takes no more.
func (s *session) run(ctx, stopping context.Context) {
	defer func() {
		s.control.close()
		if s.acceptor != nil {
			s.acceptor.Close()
		}
	}()
	defer s.channel.Close()
	defer context.AfterFunc(ctx, s.control.abort)()
	s.control.send(replyf(220, "Gleaner ready."))
	for !s.closed {
		req, err := s.nextRequest(stopping)
		switch {
		case stopping.Err() != nil:
			s.hangUp("The server is stopping; try again later.")
		case errors.Is(err, os.ErrDeadlineExceeded):
			s.hangUp("Idle for too long; connect again.")
		case err != nil:
			return
		default:
			s.control.send(s.execute(ctx, req))
		}
	}
}

func (s *session) hangUp(why string) {
	s.control.send(replyf(421, "%s", why))
	s.closed = true
}

func (s *session) nextRequest(stopping context.Context) (request, error) {
	if len(s.queued) > 0 {
		req := s.queued[0]
		s.queued = s.queued[1:]
		return req, nil
	}
	timeout := s.opts.IdleTimeout
	if s.user == nil {
		timeout = min(timeout, loginTimeout-time.Since(s.began))
	}
	select {
	case next := <-s.control.incoming():
		s.control.taken()
		return next.request, next.err
	case <-time.After(timeout):
		return request{}, os.ErrDeadlineExceeded
	case <-stopping.Done():
		return request{}, stopping.Err()
	}
}

// path resolves a command's argument. GridFTP URLs write the home directory,
// which is the root, as ~.
func (s *session) path(arg string) (core.Path, error) {
	if rest, ok := strings.CutPrefix(strings.TrimPrefix(arg, "/")+"/", "~/"); ok && s.terms.Grid {
		return core.Root.Resolve(rest)
	}
	return s.dir.Resolve(arg)
}

func (s *session) withPath(arg string, run func(core.Path) reply) reply {
	p, err := s.path(arg)
	if err != nil {
		return s.refuse(err)
	}
	return run(p)
}

// onPath runs a command whose argument is a path.
func onPath(run func(*session, context.Context, core.Path) reply) handler {
	return func(s *session, ctx context.Context, arg string) reply {
		return s.withPath(arg, func(p core.Path) reply { return run(s, ctx, p) })
	}
}
