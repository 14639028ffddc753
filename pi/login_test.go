package pi

import (
	"net/netip"
	"testing"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/security/gsi"
)

// offlineSession has no sockets.
func offlineSession(client string) *session {
	return &session{Server: New(Options{}), control: &control{}, client: netip.MustParseAddr(client), log: zerolog.Nop()}
}

func TestPasswordsInClear(t *testing.T) {
	const remote = "192.0.2.1"
	for name, c := range map[string]struct {
		client, user string
		tls, allowed bool
		guard        *gsi.Acceptor
		want         replyCode
	}{
		"from another machine":  {client: remote, user: "alice", want: 530},
		"from a private subnet": {client: "10.0.0.1", user: "alice", want: 530},
		"on loopback":           {client: "127.0.0.2", user: "alice", want: 331},
		"on IPv6 loopback":      {client: "::1", user: "alice", want: 331},
		"under TLS":             {client: remote, user: "alice", tls: true, want: 331},
		"under GSI":             {client: remote, user: "alice", guard: &gsi.Acceptor{}, want: 331},
		"by the operator's say": {client: remote, user: "alice", allowed: true, want: 331},
		"anonymous":             {client: remote, user: "Anonymous", want: 331},
	} {
		s := offlineSession(c.client)
		s.control.overTLS, s.control.gsi, s.opts.ClearPasswords = c.tls, c.guard, c.allowed
		if got := s.takeName(t.Context(), c.user); got.code != c.want {
			t.Errorf("%s: USER gives %s", name, got)
		}
		if c.want == 530 && s.takePassword(t.Context(), "secret").code != 503 {
			t.Errorf("%s: a password was looked at after the refusal", name)
		}
	}
}
