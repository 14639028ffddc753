package conf

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// Data says where clients' data connections arrive, for firewalls and NAT.
type Data struct {
	Ports core.PortRange
	// Advertise is a host, or empty for the address that is listened on.
	Advertise string
}

func (d *Data) table() table {
	return table{
		{"data-ports", "", optional(portRange(&d.Ports)), "ports for clients' data connections, such as 50000-51000 (default: any)"},
		{"data-advertise", "", optional(host(&d.Advertise)), "address that clients are told to connect to, behind NAT"},
	}
}

// portRange takes a comma too, as GLOBUS_TCP_PORT_RANGE has it.
func portRange(field *core.PortRange) value {
	return parsed(field, "FIRST-LAST", func(text string) (core.PortRange, error) {
		from, to, _ := strings.Cut(strings.Replace(text, ",", "-", 1), "-")
		first, firstErr := strconv.ParseUint(strings.TrimSpace(from), 10, 16)
		last, lastErr := strconv.ParseUint(strings.TrimSpace(to), 10, 16)
		if firstErr != nil || lastErr != nil || first < 1024 || last < first {
			return core.PortRange{}, fmt.Errorf("%.40q is not a range of ports from 1024 to 65535, such as 50000-51000", text)
		}
		return core.PortRange{First: uint16(first), Last: uint16(last)}, nil
	})
}

func host(field *string) value {
	return parsed(field, "HOST", func(text string) (string, error) {
		text = strings.Trim(text, "[]")
		if ip, _ := netip.ParseAddr(text); !isHost(text) || ip.IsUnspecified() {
			return "", fmt.Errorf("%.80q is not a host that others can dial; give a name or an address, with no port", text)
		}
		return text, nil
	})
}

// Resolve returns an advertised host's address, IPv4 if it has one, since FTP
// can pass on nothing else.
func Resolve(ctx context.Context, host string) (netip.Addr, error) {
	addrs, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return netip.Addr{}, fault.Wrap(fault.Unavailable, err, "the advertised host %s has no address", host)
	}
	return slices.MinFunc(addrs, func(a, b netip.Addr) int { return a.Unmap().BitLen() - b.Unmap().BitLen() }).Unmap(), nil
}

// WithPort completes an advertised host[:port] from the address listened on.
func WithPort(advertised string, bound netip.AddrPort) string {
	if advertised == "" {
		return bound.String()
	}
	if _, _, err := net.SplitHostPort(advertised); err == nil {
		return advertised
	}
	return net.JoinHostPort(advertised, strconv.Itoa(int(bound.Port())))
}
