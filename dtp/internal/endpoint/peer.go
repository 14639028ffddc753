package endpoint

import (
	"net"
	"net/netip"
)

// Peer returns the address at the far end of one of the connections, or the
// zero address while there is none. It may be called at any time.
func (e *Endpoint) Peer() netip.Addr {
	e.mu.Lock()
	defer e.mu.Unlock()
	for c := range e.open {
		if addr, ok := c.tcp.RemoteAddr().(*net.TCPAddr); ok {
			return addr.AddrPort().Addr()
		}
	}
	return netip.Addr{}
}
