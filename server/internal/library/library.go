// Package library is the door for the client library, beside pi's for FTP. It
// logs users in, and opens reads and uploads for them; their chunks go to and
// from benefactors without it.
package library

import (
	"context"
	"errors"
	"net/netip"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/auth"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/gateway"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
	"github.com/gleaner-grid/gleaner/server/internal/remote"
	"github.com/gleaner-grid/gleaner/server/internal/tracker"
)

// maxOpen bounds one session's open files.
const maxOpen = 4096

// Options configure a Server.
type Options struct {
	Gateway *gateway.Gateway
	Auth    *auth.Authenticator
	// JustLeft returns the benefactors that have just gone offline.
	JustLeft func() []core.NodeID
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
	names   remote.Names
	tracker tracker.Tracker

	mu sync.Mutex
	// sessions are found by their connection's two ends.
	sessions map[wire.Ends]*session
}

// New returns a server with no sessions.
func New(o Options) *Server {
	s := &Server{opts: o, sessions: map[wire.Ends]*session{}}
	s.names = remote.Names{Store: o.Gateway, Authorise: s.authorise}
	return s
}

// Names returns the service by which a session does any operation on names, as its own user.
func (s *Server) Names() remote.Names { return s.names }

// session is a connection that has logged in.
type session struct {
	login  *auth.Login
	client netip.Addr
	log    zerolog.Logger
	files  gateway.Table
}

// Login implements wire.FilesServer.
func (s *Server) Login(request *wire.LoginRequest, stream wire.Files_LoginServer) error {
	ctx := stream.Context()
	key := wire.EndsOf(ctx)
	client := key.Remote.Addr().Unmap()
	log := s.opts.Log.With().Stringer("client", client).Logger()
	login, user, err := s.authenticate(ctx, request, client)
	if err != nil {
		log.Warn().Err(err).Msg("login refused")
		return wire.ToStatus(err)
	}
	se := &session{login: login, client: client, files: gateway.Table{Limit: maxOpen}, log: log.With().Str("user", string(user.Name)).Logger()}
	if err := s.register(key, se); err != nil {
		return wire.ToStatus(err)
	}
	defer func() {
		s.mu.Lock()
		delete(s.sessions, key)
		s.mu.Unlock()
		se.files.Close(errGivenUp())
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
	if err = se.files.Supervise(ctx, login); err != nil {
		se.log.Info().Err(err).Msg("session ended")
	}
	return wire.ToStatus(err)
}

// pulse lets a client tell a leader that is cut off from one that has nothing to say.
func (s *Server) pulse(ctx context.Context, stream wire.Files_LoginServer) {
	for pace.Sleep(ctx, time.Second) {
		_ = stream.Send(&wire.LoginReply{Servers: s.opts.Servers()}) // a failure ends ctx
	}
}

func (s *Server) register(key wire.Ends, se *session) error {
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

func (s *Server) authenticate(ctx context.Context, r *wire.LoginRequest, client netip.Addr) (*auth.Login, auth.Principal, error) {
	var credential auth.Credential = auth.Anonymous{}
	switch name := core.UserName(r.GetUser()); {
	case r.GetProtocol() > wire.Protocol:
		return nil, auth.Principal{}, fault.New(fault.Unsupported, "the client is newer than the server; upgrade the server")
	case r.GetOperatorSecret() != "":
		credential = auth.OperatorSecret{Secret: r.GetOperatorSecret()}
	case len(r.GetChain()) > 0:
		challenge, err := wire.LoginChallenge(wire.TLSOf(ctx))
		if err != nil {
			return nil, auth.Principal{}, err
		}
		credential = auth.SignedChallenge{Chain: r.GetChain(), Challenge: challenge, Proof: r.GetProof(), Name: name}
	case name != "" && name != core.Anonymous:
		credential = auth.Password{Name: name, Password: r.GetPassword()}
	}
	return s.opts.Auth.Login(ctx, client, credential)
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
	return err == nil && se.files.Use(handle) != nil
}

// inSession runs a call about files that are open. Their permits decide how long
// that may go on, so the login is not checked.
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

// onPath runs a call that names a path, with the rights that the session's user has now.
func onPath[Reply any](ctx context.Context, s *Server, path []byte, serve func(*session, core.User, core.Path) (*Reply, error)) (*Reply, error) {
	return inSession(ctx, s, func(se *session) (*Reply, error) {
		principal, err := se.login.Check(ctx)
		if err != nil {
			return nil, err
		}
		p, err := core.Root.Resolve(string(path))
		if err != nil {
			return nil, err
		}
		return serve(se, principal.User, p)
	})
}

// authorise is a remote.Authoriser that ignores whom a request claims to be from.
func (s *Server) authorise(ctx context.Context, _ core.User, operation func(core.User) error) error {
	_, err := onPath(ctx, s, nil, func(_ *session, who core.User, _ core.Path) (*wire.Done, error) { return nil, operation(who) })
	return err
}
