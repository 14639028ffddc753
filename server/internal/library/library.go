// Package library is the door for the client library, beside pi's for FTP. It
// logs users in, and opens reads and uploads for them; their chunks go to and
// from benefactors without it.
package library

import (
	"context"
	"crypto/subtle"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/activity"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/fault"
	"github.com/gleaner-grid/gleaner/internal/gsi"
	"github.com/gleaner-grid/gleaner/internal/throttle"
	"github.com/gleaner-grid/gleaner/internal/wire"
	"github.com/gleaner-grid/gleaner/metadata"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
	"github.com/gleaner-grid/gleaner/metadata/registry"
	"github.com/gleaner-grid/gleaner/server/internal/tracker"
)

// Options configure a Server.
type Options struct {
	Metadata *metadata.Service
	Registry *registry.Registry
	// Site and Anonymous are nil where those logins are not offered.
	Site           *gsi.Site
	Anonymous      *core.User
	OperatorSecret string
	Logins         *throttle.Logins
	Board          *activity.Board
	// Authority is the certificate that vouches for benefactors.
	Authority []byte
	// Servers returns nothing where there can be only one.
	Servers     func() []string
	MaxSessions int
	Log         zerolog.Logger
}

// Server implements wire.FilesServer.
type Server struct {
	wire.UnimplementedFilesServer
	opts    Options
	tracker tracker.Tracker

	mu sync.Mutex
	// sessions are found by their connection's two ends.
	sessions map[wire.Ends]*session
}

// New returns a server with no sessions.
func New(o Options) *Server { return &Server{opts: o, sessions: map[wire.Ends]*session{}} }

// Login implements wire.FilesServer.
func (s *Server) Login(request *wire.LoginRequest, stream wire.Files_LoginServer) error {
	ctx := stream.Context()
	key := wire.EndsOf(ctx)
	client := key.Remote.Addr().Unmap()
	log := s.opts.Log.With().Stringer("client", client).Logger()
	user, err := s.authenticate(ctx, request, client)
	if err != nil {
		log.Warn().Err(err).Msg("login refused")
		return wire.ToStatus(err)
	}
	se := &session{user: user, client: client, board: s.opts.Board, tracker: &s.tracker, open: map[core.Handle]*opened{}, log: log.With().Str("user", string(user.Name)).Logger()}
	if err := s.enter(key, se); err != nil {
		return wire.ToStatus(err)
	}
	defer func() {
		s.mu.Lock()
		delete(s.sessions, key)
		s.mu.Unlock()
		se.close()
	}()
	servers := s.opts.Servers()
	if err := stream.Send(&wire.LoginReply{User: string(user.Name), Authority: s.opts.Authority, ChunkTls: true, Servers: servers}); err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	var pulses sync.WaitGroup
	defer pulses.Wait()
	defer stop()
	if len(servers) > 0 {
		pulses.Go(func() { s.pulse(ctx, stream) })
	}
	se.keepCheckpoints(ctx, func() bool { return s.unchanged(ctx, request, user) })
	return nil
}

// pulse lets a client tell a leader that is cut off from one that has nothing to say.
func (s *Server) pulse(ctx context.Context, stream wire.Files_LoginServer) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Second):
			_ = stream.Send(&wire.LoginReply{Servers: s.opts.Servers()}) // a failure ends ctx
		}
	}
}

// unchanged reports whether a login still stands as it was made. If not its
// session ends, and the client's next call logs in anew.
func (s *Server) unchanged(ctx context.Context, r *wire.LoginRequest, was core.User) bool {
	now, err := was, error(nil)
	if len(r.GetChain()) > 0 && r.GetOperatorSecret() == "" {
		subject, _ := (&gsi.Credential{Chain: r.GetChain()}).Subject() // the chain was verified
		if _, err = s.opts.Site.Map(subject, was.Name); err == nil {
			now, err = s.opts.Registry.Mapped(ctx, was.Name)
		}
	} else if r.GetOperatorSecret() == "" && was.Name != core.Anonymous {
		now, err = s.opts.Registry.Current(ctx, was.Name)
	}
	if err != nil {
		return !fault.Is(err, fault.Unauthenticated)
	}
	return now.Admin == was.Admin && now.ReadOnly == was.ReadOnly && slices.Equal(now.Groups, was.Groups)
}

func (s *Server) enter(key wire.Ends, se *session) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.sessions[key] != nil:
		return fault.New(fault.Sequence, "this connection is logged in already")
	case len(s.sessions) >= s.opts.MaxSessions:
		return fault.New(fault.Unavailable, "the server has too many sessions; try again later")
	}
	s.sessions[key] = se
	return nil
}

func (s *Server) authenticate(ctx context.Context, r *wire.LoginRequest, client netip.Addr) (user core.User, err error) {
	switch {
	case r.GetProtocol() > wire.Protocol:
		return user, fault.New(fault.Unsupported, "the client is newer than the server; upgrade the server")
	case r.GetOperatorSecret() != "":
		if subtle.ConstantTimeCompare([]byte(r.GetOperatorSecret()), []byte(s.opts.OperatorSecret)) != 1 {
			return user, fault.New(fault.Unauthenticated, "the operator's token is wrong")
		}
		return namespace.Operator(), nil
	case len(r.GetChain()) > 0:
		return s.authenticateProxy(ctx, r)
	case r.GetUser() != "" && core.UserName(r.GetUser()) != core.Anonymous:
		err = s.opts.Logins.Attempt(ctx, client, func() (err error) {
			user, err = s.opts.Registry.Authenticate(ctx, core.UserName(r.GetUser()), r.GetPassword())
			return err
		})
		return user, err
	case s.opts.Anonymous == nil:
		return user, fault.New(fault.Unauthenticated, "anonymous access is off; give a user and a password, or a proxy")
	}
	return *s.opts.Anonymous, nil
}

func (s *Server) authenticateProxy(ctx context.Context, r *wire.LoginRequest) (core.User, error) {
	if s.opts.Site == nil {
		return core.User{}, fault.New(fault.Unauthenticated, "this server takes no proxies: it was started without --grid-security")
	}
	challenge, err := wire.LoginChallenge(wire.TLSOf(ctx))
	if err != nil {
		return core.User{}, err
	}
	identity, err := s.opts.Site.VerifyProof(r.GetChain(), challenge, r.GetProof())
	if err != nil {
		return core.User{}, err
	}
	name, err := s.opts.Site.Map(identity.Subject, core.UserName(r.GetUser()))
	if err != nil {
		return core.User{}, err
	}
	return s.opts.Registry.Mapped(ctx, name)
}

func (s *Server) session(ctx context.Context) (*session, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if se := s.sessions[wire.EndsOf(ctx)]; se != nil {
		return se, nil
	}
	return nil, fault.New(fault.Unauthenticated, "log in first")
}

// Owns reports whether the caller has this handle open.
func (s *Server) Owns(ctx context.Context, handle core.Handle) bool {
	se, err := s.session(ctx)
	return err == nil && se.find(handle) != nil
}

// inSession runs a call for whoever is logged in.
func inSession[Reply any](ctx context.Context, s *Server, serve func(*session) (*Reply, error)) (*Reply, error) {
	se, err := s.session(ctx)
	if err != nil {
		return nil, wire.ToStatus(err)
	}
	reply, err := serve(se)
	if _, known := errors.AsType[*fault.Error](err); !known && fault.Is(err, fault.Internal) {
		se.log.Error().Err(err).Msg("a call failed unexpectedly")
		err = fault.New(fault.Internal, "local error; the server's log has the cause")
	} else if known {
		err = fault.New(fault.KindOf(err), "%s", fault.Message(err)) // causes may name the server's own paths
	}
	return reply, wire.ToStatus(err)
}

// onPath is inSession for a call that names a path.
func onPath[Reply any](ctx context.Context, s *Server, path []byte, serve func(*session, core.Path) (*Reply, error)) (*Reply, error) {
	return inSession(ctx, s, func(se *session) (*Reply, error) {
		p, err := core.Root.Resolve(string(path))
		if err != nil {
			return nil, err
		}
		return serve(se, p)
	})
}
