package pi

import (
	"context"
	"encoding/base64"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

const offerTLS = "AUTH TLS"

// shouldOfferTLS keeps FEAT from inviting a client on this machine to a
// certificate that it cannot trust: lftp would take the offer, and then refuse
// to log in. AUTH TLS works all the same for clients that do not ask first.
func (s *session) shouldOfferTLS() bool {
	return !s.opts.SelfSigned || !s.client.IsLoopback() || s.user != nil || s.control.overTLS
}

// negotiate is AUTH: FTPS (RFC 4217) or GSI (RFC 2228).
func (s *session) negotiate(ctx context.Context, arg string) reply {
	if s.user != nil || s.control.overTLS || s.acceptor != nil {
		return s.refuse(fault.New(fault.Sequence, "AUTH comes once, before the login"))
	}
	s.name = ""
	switch mechanism := upperASCII(strings.TrimSpace(arg)); mechanism {
	case "TLS", "TLS-C", "SSL":
		// lftp takes EPSV or MLST in FEAT for an offer of TLS too, so only a
		// refusal makes it go on in clear.
		if mechanism == "TLS" && s.withheldTLS {
			return replyf(534, "On loopback a self-signed certificate is not offered; to use it, send AUTH TLS-C (lftp: set ftp:ssl-auth TLS-C).")
		}
		s.control.send(replyf(234, "Begin the TLS handshake."))
		if err := s.control.startTLS(ctx, s.opts.TLS); err != nil {
			s.log.Warn().Err(err).Msg("TLS handshake failed")
			s.closed = true
		}
		return reply{}
	case "GSSAPI":
		if s.opts.Auth.Site == nil {
			return s.unsupported("this server was started without --grid-security")
		}
		s.acceptor = s.opts.Auth.Site.NewAcceptor()
		return replyf(334, "Using GSSAPI; ADAT must follow.")
	}
	return s.unsupported("the mechanisms are TLS and GSSAPI")
}

// exchange is ADAT: one step of the GSI handshake and of delegation.
func (s *session) exchange(_ context.Context, arg string) reply {
	if s.acceptor == nil || s.control.gsi != nil {
		return s.refuse(fault.New(fault.Sequence, "ADAT follows AUTH GSSAPI"))
	}
	token, err := base64.StdEncoding.DecodeString(strings.TrimSpace(arg))
	if err != nil {
		return s.badArgument("ADAT takes base64")
	}
	answer, done, err := s.acceptor.Step(token)
	switch {
	case err != nil:
		s.closed = true
		if !fault.Is(err, fault.Unauthenticated) {
			err = fault.Wrap(fault.Unauthenticated, err, "the GSI handshake failed")
		}
		s.log.Warn().Err(err).Msg("login refused")
		return s.refuse(err)
	case !done:
		return replyf(335, "ADAT=%s", base64.StdEncoding.EncodeToString(answer))
	}
	s.control.send(replyf(235, "GSSAPI authentication succeeded."))
	s.control.gsi = s.acceptor
	s.log = s.log.With().Str("subject", string(s.acceptor.Identity().Subject)).Logger()
	// Globus clients assume this, and never ask for it.
	s.protection.authenticate, s.terms.Grid = true, true
	return reply{}
}

// unexpectedlyWrapped is ENC or MIC before there is anything to unwrap with.
// Afterwards the control connection unwraps them.
func (s *session) unexpectedlyWrapped(context.Context, string) reply {
	return s.refuse(fault.New(fault.Sequence, "send AUTH GSSAPI and ADAT first"))
}
