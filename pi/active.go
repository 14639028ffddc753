package pi

import (
	"context"
	"errors"
	"net/netip"
	"strconv"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// firstOpenPort is the lowest port to which a data connection is made. Those below
// belong to system services (RFC 2577).
const firstOpenPort = 1024

var errFamily = errors.New("unknown address family")

// maxTargets bounds the addresses of SPOR.
const maxTargets = 64

func (s *session) port(_ context.Context, arg string) reply {
	return s.targetReply(s.setTarget(parseHostPort, arg))
}

func (s *session) extendedPort(_ context.Context, arg string) reply {
	return s.targetReply(s.setTarget(parseExtendedAddress, arg))
}

func (s *session) stripedPort(_ context.Context, arg string) reply {
	texts, parse := strings.Fields(arg), parseHostPort
	if len(texts) == 0 || len(texts) > maxTargets {
		return s.badArgument("SPOR takes from 1 to %d addresses", maxTargets)
	}
	if !strings.Contains(arg, ",") {
		parse = parseExtendedAddress
	}
	return s.targetReply(s.setTarget(parse, texts...))
}

func (s *session) targetReply(err error) reply {
	if errors.Is(err, errFamily) {
		return wrongFamily("1,2")
	}
	return s.outcome(err, replyf(200, "Address noted."))
}

// setTarget makes the channel active. It also turns off delayed passive replies, as the client does.
func (s *session) setTarget(parse func(string) (netip.AddrPort, error), texts ...string) (err error) {
	if s.nextPassive.onlyEPSV {
		return errOnlyEPSV()
	}
	addrs := make([]netip.AddrPort, len(texts))
	for i, text := range texts {
		if addrs[i], err = parse(text); err != nil {
			return err
		}
		if err := checkTarget(addrs[i], s.client, *s.user, s.opts.IsOwnPort); err != nil {
			return err
		}
	}
	s.nextPassive = passiveOptions{}
	s.channel.Target(addrs)
	return nil
}

// checkTarget keeps the store from being used to reach what the client could
// not, or should not, reach by itself.
func checkTarget(addr netip.AddrPort, client netip.Addr, who core.User, isOwnPort func(netip.AddrPort) bool) error {
	host := addr.Addr()
	var why string
	switch {
	case addr.Port() < firstOpenPort:
		why = "ports below 1024"
	case isOwnPort(addr):
		why = "Gleaner's own service ports"
	case host == client:
		return nil
	case who.Name == core.Anonymous:
		why = "another host than an anonymous client's own"
	case host.IsLoopback() && client.IsLoopback():
		return nil
	case !host.IsGlobalUnicast() || isCloudMetadata(host):
		why = "loopback, link-local, multicast or unspecified addresses"
	default:
		return nil
	}
	return fault.New(fault.Permission, "data connections are not made to %s", why)
}

// isCloudMetadata covers the instance metadata services that are not link-local.
func isCloudMetadata(host netip.Addr) bool {
	return host == netip.MustParseAddr("fd00:ec2::254") || host == netip.MustParseAddr("100.100.100.200")
}

// parseHostPort reads h1,h2,h3,h4,p1,p2.
func parseHostPort(text string) (netip.AddrPort, error) {
	var b [6]byte
	fields := strings.SplitN(text, ",", len(b))
	for i, field := range fields {
		n, err := strconv.ParseUint(strings.TrimSpace(field), 10, 8)
		if err != nil || len(fields) != len(b) {
			return netip.AddrPort{}, fault.New(fault.Invalid, "expected an address as h1,h2,h3,h4,p1,p2")
		}
		b[i] = byte(n)
	}
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte(b[:4])), uint16(b[4])<<8|uint16(b[5])), nil
}

// parseExtendedAddress reads |family|host|port|, with any delimiter.
func parseExtendedAddress(text string) (netip.AddrPort, error) {
	malformed := fault.New(fault.Invalid, "expected an address as |1|IPv4|port| or |2|IPv6|port|")
	text = strings.TrimSpace(text)
	if text == "" {
		return netip.AddrPort{}, malformed
	}
	fields := strings.SplitN(text, text[:1], 5)
	if len(fields) != 5 || fields[4] != "" {
		return netip.AddrPort{}, malformed
	}
	if fields[1] != "1" && fields[1] != "2" {
		return netip.AddrPort{}, errFamily
	}
	host, hostErr := netip.ParseAddr(fields[2])
	port, portErr := strconv.ParseUint(fields[3], 10, 16)
	if hostErr != nil || portErr != nil || host.Zone() != "" || family(host) != fields[1] {
		return netip.AddrPort{}, malformed
	}
	return netip.AddrPortFrom(host.Unmap(), uint16(port)), nil
}
