package pi

import (
	"context"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/fault"
)

const (
	// maxFailedLogins ends a session.
	maxFailedLogins = 3
	// mappedName is the USER that asks for the grid-mapfile's first choice.
	mappedName = ":globus-mapping:"
)

func isAnonymous(name string) bool {
	return strings.EqualFold(name, string(core.Anonymous)) || strings.EqualFold(name, "ftp")
}

// mayTakePassword tells whether a password would be safe on its way, or the
// operator does not mind.
func (s *session) mayTakePassword() bool {
	return s.control.overTLS || s.control.guard != nil || s.client.IsLoopback() || s.opts.ClearPasswords
}

// takeName refuses at once where it can, before a password has been sent.
func (s *session) takeName(_ context.Context, name string) reply {
	switch {
	case s.user != nil:
		return s.refuse(fault.New(fault.Sequence, "you are logged in; connect again to be someone else"))
	case !isAnonymous(name) && !s.mayTakePassword():
		err := fault.New(fault.Unauthenticated, "a password would cross the network in clear; use TLS (curl --ssl-reqd) or GSI, or serve with --clear-passwords")
		s.log.Warn().Err(err).Msg("login refused")
		return s.refuse(err)
	}
	s.name = name
	return replyf(331, "Send the password.")
}

func (s *session) takePassword(ctx context.Context, password string) reply {
	if s.user != nil {
		return replyf(230, "Logged in already.")
	}
	if s.name == "" {
		return s.refuse(fault.New(fault.Sequence, "send USER first"))
	}
	name := s.name
	s.name = ""
	user, err := s.authenticate(ctx, name, password)
	if err != nil {
		// The name is left out: people type passwords there.
		s.log.Warn().Err(err).Msg("login refused")
		s.failedLogins++
		s.closed = s.failedLogins >= maxFailedLogins
		return s.refuse(err)
	}
	s.user = &user
	s.log = s.log.With().Str("user", string(user.Name)).Logger()
	s.log.Debug().Msg("login")
	return replyf(230, "Logged in.")
}

// stillWelcome takes up changes to the user's account or mapping since the login.
func (s *session) stillWelcome(ctx context.Context) bool {
	user, err := *s.user, error(nil)
	if s.control.guard != nil {
		user, err = s.mapSubject(ctx, string(user.Name))
	} else if user.Name != core.Anonymous {
		user, err = s.opts.Accounts.Current(ctx, user.Name)
	}
	if err == nil {
		s.user = &user
	}
	return !fault.Is(err, fault.Unauthenticated)
}

func (s *session) authenticate(ctx context.Context, name, password string) (core.User, error) {
	switch {
	case s.control.guard != nil:
		return s.mapSubject(ctx, name)
	case !isAnonymous(name):
		var user core.User
		err := s.opts.Logins.Attempt(ctx, s.client, func() (err error) {
			user, err = s.opts.Accounts.Authenticate(ctx, core.UserName(name), password)
			return err
		})
		return user, err
	case s.opts.Anonymous == nil:
		return core.User{}, fault.New(fault.Unauthenticated, "anonymous access is off; give a user and a password")
	}
	return *s.opts.Anonymous, nil
}

func (s *session) mapSubject(ctx context.Context, name string) (core.User, error) {
	if name == mappedName {
		name = ""
	}
	mapped, err := s.opts.Site.Map(s.acceptor.Identity().Subject, core.UserName(name))
	if err != nil {
		return core.User{}, err
	}
	return s.opts.Accounts.Mapped(ctx, mapped)
}
