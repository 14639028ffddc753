package server

import (
	"context"
	"net"
	"net/netip"
	"slices"

	"github.com/gleaner-grid/gleaner/conf"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// maxTokenAddrs keeps a token short on a machine with many interfaces.
const maxTokenAddrs = 4

type sockets struct{ ftp, http, cluster net.Listener }

func (s *server) listen(context.Context) error {
	for _, want := range []struct {
		flag, addr string
		socket     *net.Listener
	}{{"--ftp", s.settings.FTP, &s.ftp}, {"--http", s.settings.HTTP, &s.http}, {"--cluster", s.settings.Cluster, &s.cluster}} {
		socket, err := net.Listen("tcp", want.addr)
		if err != nil {
			return fault.Wrap(fault.Unavailable, err, "cannot listen on %s; stop what is using it, or choose another address with %s", want.addr, want.flag)
		}
		*want.socket = socket
		s.closeLater(socket)
	}
	return nil
}

func addrOf(socket net.Listener) netip.AddrPort {
	addr := socket.Addr().(*net.TCPAddr).AddrPort()
	return netip.AddrPortFrom(addr.Addr().Unmap(), addr.Port())
}

// reachable returns an address at which this machine reaches a socket.
func reachable(socket net.Listener) string {
	addr := addrOf(socket)
	if addr.Addr().IsUnspecified() {
		addr = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), addr.Port())
	}
	return addr.String()
}

// ownHosts returns this machine's addresses on its networks, IPv4 first.
func ownHosts() []netip.Addr {
	var hosts []netip.Addr
	addrs, _ := net.InterfaceAddrs() // with none, loopback is used
	for _, a := range addrs {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil && prefix.Addr().IsGlobalUnicast() {
			hosts = append(hosts, prefix.Addr())
		}
	}
	slices.SortStableFunc(hosts, func(a, b netip.Addr) int { return a.BitLen() - b.BitLen() })
	return hosts
}

// clusterAddrs returns the addresses of the cluster port, best first.
func (s *server) clusterAddrs() []string {
	addr, hosts := addrOf(s.cluster), ownHosts()
	if !addr.Addr().IsUnspecified() || len(hosts) == 0 {
		return []string{reachable(s.cluster)}
	}
	var addrs []string
	for _, host := range hosts[:min(len(hosts), maxTokenAddrs)] {
		addrs = append(addrs, netip.AddrPortFrom(host, addr.Port()).String())
	}
	return addrs
}

// advertised returns the addresses that tokens carry.
func (s *server) advertised() []string {
	if s.settings.ClusterAdvertise == "" {
		return s.clusterAddrs()
	}
	return []string{conf.WithPort(s.settings.ClusterAdvertise, addrOf(s.cluster))}
}

func (s *server) isOwnPort(target netip.AddrPort) bool {
	for _, socket := range []net.Listener{s.ftp, s.http, s.cluster} {
		own := addrOf(socket)
		if own.Port() == target.Port() && (target.Addr() == own.Addr() || target.Addr().IsLoopback() || slices.Contains(ownHosts(), target.Addr())) {
			return true
		}
	}
	return false
}
