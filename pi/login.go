package pi

import (
	"context"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/fault"
)

// maxFailedLogins ends a session.
const maxFailedLogins = 3

func isAnonymous(name string) bool {
	return strings.EqualFold(name, string(core.Anonymous)) || strings.EqualFold(name, "ftp")
}

func (s *session) takeName(_ context.Context, name string) reply {
	if s.user != nil {
		return s.refuse(fault.New(fault.Sequence, "you are logged in; connect again to be someone else"))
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

func (s *session) authenticate(ctx context.Context, name, password string) (core.User, error) {
	switch {
	case !isAnonymous(name):
		return s.opts.Accounts.Authenticate(ctx, core.UserName(name), password)
	case s.opts.Anonymous == nil:
		return core.User{}, fault.New(fault.Unauthenticated, "anonymous access is off; give a user and a password")
	}
	return *s.opts.Anonymous, nil
}
