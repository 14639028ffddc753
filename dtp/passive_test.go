package dtp

import (
	"net/netip"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/transfer"
)

// Nothing here opens a socket.
func TestWhichBenefactorsAClientIsSentTo(t *testing.T) {
	for _, c := range []struct {
		client, front, benefactor string
		plain, grid               bool
	}{
		{"10.0.0.9", "10.0.0.1", "10.0.0.2", true, true},
		{"198.51.100.9", "192.0.2.1", "192.0.2.2", true, true},
		{"198.51.100.9", "192.0.2.1", "10.0.0.2", false, true},
		{"10.0.0.9", "10.0.0.1", "192.0.2.2", false, true},
		{"10.0.0.9", "10.0.0.1", "127.0.0.1", false, false},
		{"127.0.0.1", "127.0.0.1", "10.0.0.2", false, false},
		{"2001:db8::9", "2001:db8::1", "192.0.2.2", false, false},
	} {
		ch := channel{front: NewFront(Options{}), local: netip.MustParseAddr(c.front), client: netip.MustParseAddr(c.client)}
		for grid, want := range map[bool]bool{false: c.plain, true: c.grid} {
			if ch.canReach(netip.MustParseAddr(c.benefactor), transfer.Terms{Grid: grid}) != want {
				t.Errorf("%+v is wrong with grid %v", c, grid)
			}
		}
	}
}
