package benefactor

import (
	"errors"
	"io/fs"
	"net"
	"net/netip"
	"syscall"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// addrInUseOnWindows is WSAEADDRINUSE.
const addrInUseOnWindows = syscall.Errno(10048)

// listen opens the chunk service. Unless told otherwise it is on the address
// that reaches the server, which a desktop may change between sessions.
func (b *Benefactor) listen(local netip.Addr) (net.Listener, netip.AddrPort, error) {
	where := b.state.Listen
	if where == "" {
		where = netip.AddrPortFrom(local, 0).String()
	}
	socket, err := net.Listen("tcp", where)
	if err != nil {
		return nil, netip.AddrPort{}, b.explainListen(where, err)
	}
	b.listenIsNew = false
	addr := socket.Addr().(*net.TCPAddr).AddrPort()
	if !addr.Addr().IsUnspecified() {
		local = addr.Addr().Unmap()
	}
	return socket, netip.AddrPortFrom(local, addr.Port()), nil
}

// explainListen makes a wrong setting fault.Invalid, which ends the benefactor,
// and any other failure fault.Unavailable, which it waits out. An address that the
// machine lacks is wrong if it was just given; otherwise its link may be down.
func (b *Benefactor) explainListen(where string, err error) error {
	lookup, isLookup := errors.AsType[*net.DNSError](err)
	switch {
	case errors.Is(err, syscall.EADDRINUSE), errors.Is(err, addrInUseOnWindows):
		return fault.Wrap(fault.Unavailable, err, "cannot serve chunks on %s while another program uses it; stop that, or choose another address with --listen", where)
	case errors.Is(err, fs.ErrPermission), b.listenIsNew && (!isLookup || lookup.IsNotFound):
		return fault.Wrap(fault.Invalid, err, "cannot serve chunks on %s; choose another address with --listen", where)
	}
	return fault.Wrap(fault.Unavailable, err, "cannot serve chunks on %s now; if that address is gone for good, choose another with --listen", where)
}
