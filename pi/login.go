package pi

import (
	"context"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/auth"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

const (
	// maxFailedLogins is how many failed logins close the control connection.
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
	return s.control.overTLS || s.control.gsi != nil || s.client.IsLoopback() || s.opts.ClearPasswords
}

// takeName is USER. Where it can, it refuses the login before a password has been sent.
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
	login, principal, err := s.opts.Auth.Login(ctx, s.client, s.credential(name, password))
	if err != nil {
		// The name is left out: people type passwords there.
		s.log.Warn().Err(err).Msg("login refused")
		s.failedLogins++
		s.closed = s.failedLogins >= maxFailedLogins
		return s.refuse(err)
	}
	s.login, s.user = login, &principal.User
	s.log = s.log.With().Str("user", string(principal.Name)).Logger()
	s.log.Debug().Msg("login")
	return replyf(230, "Logged in.")
}

// checkLogin applies any changes to the user's access. It returns false, with the
// reply, for a command that must not run.
func (s *session) checkLogin(ctx context.Context, verb string) (reply, bool) {
	if s.login == nil || verb == "QUIT" {
		return reply{}, true
	}
	principal, err := s.login.Check(ctx)
	switch {
	case err == nil:
		s.user = &principal.User
	case fault.Is(err, fault.Unauthenticated):
		s.log.Info().Err(err).Msg("session ended")
		s.closed = true
		why := fault.Message(err)
		return replyf(421, "%s%s.", upperASCII(why[:1]), why[1:]), false
	case s.commands[verb].needs&loggedIn != 0 && !isSetting(verb):
		return s.refuse(err), false
	}
	return reply{}, true
}

// isSetting reports whether verb only changes a setting. Such commands run even while
// the accounts are out of reach, or the next transfer would lack its settings.
func isSetting(verb string) bool {
	switch verb {
	case "TYPE", "MODE", "STRU", "REST", "ALLO", "OPTS", "SBUF", "SCKS", "PBSZ", "PROT", "DCAU", "DCSC", "PWD", "XPWD", "ABOR":
		return true
	}
	return false
}

func (s *session) credential(name, password string) auth.Credential {
	switch {
	case s.control.gsi != nil && name == mappedName:
		return auth.GSIHandshake{Acceptor: s.acceptor}
	case s.control.gsi != nil:
		return auth.GSIHandshake{Acceptor: s.acceptor, Name: core.UserName(name)}
	case isAnonymous(name):
		return auth.Anonymous{}
	}
	return auth.Password{Name: core.UserName(name), Password: password}
}
