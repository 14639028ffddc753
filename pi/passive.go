package pi

import (
	"context"
	"fmt"
	"net/netip"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/fault"
)

func errOnlyEPSV() error { return fault.New(fault.Sequence, "after EPSV ALL only EPSV is taken") }

func (s *session) passive(ctx context.Context, _ string) reply {
	if s.onlyEPSV {
		return s.refuse(errOnlyEPSV())
	}
	if !s.local.Is4() {
		return s.unsupported("PASV is for IPv4; use EPSV")
	}
	addr, err := s.channel.Listen(ctx)
	if err != nil {
		return s.refuse(err)
	}
	return replyf(227, "Entering Passive Mode (%s)", formatHostPort(addr))
}

func (s *session) extendedPassive(ctx context.Context, arg string) reply {
	switch arg = upperASCII(strings.TrimSpace(arg)); arg {
	case "ALL":
		s.onlyEPSV = true
		return replyf(200, "Only EPSV is taken from now on.")
	case "", family(s.local):
	default:
		return wrongFamily(family(s.local))
	}
	addr, err := s.channel.Listen(ctx)
	return s.outcome(err, replyf(229, "Entering Extended Passive Mode (|||%d|)", addr.Port()))
}

// family is RFC 2428's number for an address's family.
func family(addr netip.Addr) string {
	if addr.Is4() {
		return "1"
	}
	return "2"
}

func wrongFamily(use string) reply {
	return replyf(522, "Network protocol not supported, use (%s)", use)
}

func formatHostPort(addr netip.AddrPort) string {
	host := strings.ReplaceAll(addr.Addr().String(), ".", ",")
	return fmt.Sprintf("%s,%d,%d", host, addr.Port()>>8, addr.Port()&0xff)
}
