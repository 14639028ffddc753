package pi

import (
	"cmp"
	"context"
	"encoding/base64"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/security/gsi"
	"github.com/gleaner-grid/gleaner/internal/transfer"
)

// protection is what the client has asked for on data connections.
type protection struct {
	// authenticate is DCAU A or S. With S, peer is the subject to expect.
	authenticate bool
	peer         gsi.Subject
	// private is PROT S or P.
	private bool
	// credential is DCSC's, which stands in for the delegated one.
	credential *gsi.Credential
}

// dataSecurity returns the protection for data connections. It fails rather than give less than the client asked for.
func (s *session) dataSecurity() (transfer.Security, error) {
	p := s.protection
	switch {
	case !p.authenticate && !p.private:
		return transfer.Security{}, nil
	case !p.authenticate && s.control.overTLS:
		return transfer.Security{TLS: s.opts.TLS, Private: true}, nil
	case !p.authenticate:
		return transfer.Security{}, fault.New(fault.Sequence, "PROT S and P need DCAU A or S")
	}
	own := p.credential
	if own == nil && s.control.gsi != nil {
		own = s.acceptor.Delegated()
	}
	if own == nil {
		return transfer.Security{}, fault.New(fault.Sequence, "no proxy was delegated; send DCAU N, or DCSC")
	}
	subject, err := own.Subject()
	check := gsi.PeerCheck(s.opts.Auth.Site, p.credential, cmp.Or(p.peer, subject))
	return transfer.Security{Credential: own, CheckPeer: check, Private: p.private}, err
}

// protect changes the data protection. Clients drop their kept data connections when it changes.
func (s *session) protect(p protection, text string) reply {
	s.protection = p
	s.channel.Disconnect()
	return replyf(200, "%s", text)
}

func (s *session) setDataAuthentication(_ context.Context, arg string) reply {
	mode, subject, _ := strings.Cut(arg, " ")
	p := s.protection
	mode = upperASCII(mode)
	switch {
	case mode == "N":
		p.authenticate, p.peer = false, ""
	case mode == "A":
		p.authenticate, p.peer = true, ""
	case mode == "S" && subject != "":
		p.authenticate, p.peer = true, gsi.Subject(subject)
	default:
		return s.badArgument("expected DCAU N, DCAU A or DCAU S SUBJECT")
	}
	if p.authenticate && s.control.gsi == nil && p.credential == nil {
		return s.unsupported("DCAU needs a GSI login, or DCSC")
	}
	return s.protect(p, "DCAU "+mode+".")
}

// setProtectionBuffer has no effect: TLS does its own framing.
func (s *session) setProtectionBuffer(_ context.Context, arg string) reply {
	if _, err := ranges.ParseOffset(arg); err != nil {
		return s.refuse(err)
	}
	if s.control.overTLS {
		return s.protect(s.protection, "PBSZ=0")
	}
	return s.protect(s.protection, "Buffer size noted.")
}

func (s *session) setProtection(_ context.Context, arg string) reply {
	p, level := s.protection, upperASCII(strings.TrimSpace(arg))
	switch {
	case level == "C":
		p.private = false
	case level != "P" && level != "S":
		return replyf(536, "The levels are C, S and P.")
	case !s.control.overTLS && s.control.gsi == nil && p.credential == nil:
		return s.refuse(fault.New(fault.Sequence, "send AUTH first"))
	default:
		p.private = true
	}
	return s.protect(p, "Protection is "+level+".")
}

func (s *session) setDataCredential(_ context.Context, arg string) reply {
	kind, blob, _ := strings.Cut(arg, " ")
	p := s.protection
	switch upperASCII(kind) {
	case "D":
		p.credential = nil
	case "P":
		pem, err := base64.StdEncoding.DecodeString(strings.TrimSpace(blob))
		if err != nil {
			return s.badArgument("DCSC P takes base64")
		}
		if p.credential, err = gsi.ParseCredential(pem); err != nil {
			return s.badArgument("DCSC P takes a certificate, its key and its chain, in PEM")
		}
	default:
		return s.unsupported("the contexts are P and D")
	}
	return s.protect(p, "Context noted.")
}
