package pi

import (
	"net/netip"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// Nothing here opens a socket.
func TestCheckTarget(t *testing.T) {
	const remote, local = "192.0.2.1", "127.0.0.1"
	isOwnPort := func(addr netip.AddrPort) bool { return addr.Port() == 2813 }
	for _, c := range []struct {
		client, target  string
		user, anonymous bool
	}{
		{remote, "192.0.2.1:1024", true, true},
		{remote, "192.0.2.1:1023", false, false},
		{remote, "198.51.100.1:5000", true, false},
		{remote, "198.51.100.1:25", false, false},
		{remote, "198.51.100.1:2813", false, false},
		{remote, "10.0.0.1:5000", true, false},
		{remote, "[2001:db8::1]:5000", true, false},
		{remote, "127.0.0.1:5000", false, false},
		{remote, "[::1]:5000", false, false},
		{remote, "[::ffff:127.0.0.1]:5000", false, false},
		{remote, "0.0.0.0:5000", false, false},
		{remote, "[::]:5000", false, false},
		{remote, "169.254.1.1:5000", false, false},
		{remote, "[fe80::1]:5000", false, false},
		{remote, "224.0.0.1:5000", false, false},
		{remote, "255.255.255.255:5000", false, false},
		{remote, "100.100.100.200:5000", false, false},
		{remote, "[fd00:ec2::254]:5000", false, false},
		{local, "127.0.0.1:5000", true, true},
		{local, "127.0.0.2:5000", true, false},
		{local, "127.0.0.1:2813", false, false},
		{local, "169.254.1.1:5000", false, false},
	} {
		for name, allowed := range map[core.UserName]bool{"alice": c.user, core.Anonymous: c.anonymous} {
			err := checkTarget(netip.MustParseAddrPort(c.target), netip.MustParseAddr(c.client), core.User{Name: name}, isOwnPort)
			if allowed && err != nil || !allowed && !fault.Is(err, fault.Permission) {
				t.Errorf("%s at %s names %s: got %v, want allowed to be %v", name, c.client, c.target, err, allowed)
			}
		}
	}
}

func TestEveryWayToNameATargetIsChecked(t *testing.T) {
	// The session has no channel, so nothing can be dialled.
	s := offlineSession("192.0.2.1")
	s.user, s.local = &core.User{Name: "alice"}, netip.MustParseAddr("192.0.2.2")
	s.opts.IsOwnPort = func(netip.AddrPort) bool { return false }
	for _, line := range []string{
		"PORT 192,0,2,1,0,25", "EPRT |1|192.0.2.1|25|", "EPRT |2|::ffff:127.0.0.1|5000|",
		"SPOR 192,0,2,1,20,0 192,0,2,1,0,25", "SPOR |1|192.0.2.1|5000| |2|::1|5000|",
		"GET path=f;port=192,0,2,1,0,25;", "PUT path=f;port=192,0,2,1,0,25;",
	} {
		req := parseRequest([]byte(line))
		if r := s.commands[req.verb].run(s, t.Context(), req.arg); r.code != 550 {
			t.Errorf("%s gives %s", line, r)
		}
	}
}
