package e2e

import (
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"net"
	"net/textproto"
	"strings"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/security/gsi/gsitest"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

func TestGridLogin(t *testing.T) {
	g := newGrid(t).withServer(0)
	// enrol maps a user, so that only the chain stands in the way.
	enrol := func(g grid, authority *gsitest.Authority, name string, edits ...gsitest.Edit) *gsitest.Holder {
		user, err := authority.User(name, edits...)
		g.Must(err)
		g.Must(g.pki.Map(user.Subject, name))
		return user
	}
	g.step(t, "a limited proxy", func(g grid) {
		g.holding(enrol(g, g.pki.CA, "limited"), gsitest.ProxyOptions{Limited: true}).isLetIn()
	})
	g.step(t, "revoked while running", func(g grid) {
		user := enrol(g, g.pki.CA, "dropped")
		dropped := g.holding(user, gsitest.ProxyOptions{})
		dropped.isLetIn()
		g.Must(g.pki.Revoke(user))
		dropped.isRefused(user, "is revoked")
		g.isLetIn()
	})
	g.step(t, "a foreign authority", func(g grid) {
		authority, err := g.pki.ForeignCA()
		g.Must(err)
		user := enrol(g, authority, "visitor")
		// The client trusts both authorities, and the server only its own.
		g.Must(authority.Install())
		trusted := g.Path("certificates")
		g.Run("cp", "-R", g.pki.CertDir, trusted)
		g.env = []string{"X509_CERT_DIR=" + trusted}
		g = g.holding(user, gsitest.ProxyOptions{})
		g.isLetIn()
		g.Run("rm", authority.File("0"))
		g.isRefused(user, "unknown authority")
	})
	g.step(t, "a forged proxy", func(g grid) {
		user := enrol(g, g.pki.CA, "victim")
		g.holding(user, gsitest.ProxyOptions{Forged: true}).isRefused(user, "forged")
	})
	g.step(t, "an expired proxy", func(g grid) {
		g.refusesChain(enrol(g, g.pki.CA, "late"), gsitest.ProxyOptions{Expired: true}, "expired")
	})
	g.step(t, "a fresh proxy of an expired certificate", func(g grid) {
		user := enrol(g, g.pki.CA, "retired", func(c *x509.Certificate) { c.NotAfter = time.Now().Add(-time.Hour) })
		g.refusesChain(user, gsitest.ProxyOptions{}, "expired")
	})
	g.step(t, "the grid-mapfile changes", func(g grid) {
		user, err := g.pki.User("newcomer")
		g.Must(err)
		g = g.holding(user, gsitest.ProxyOptions{})
		g.isRefused(user, "is not mapped")
		g.Must(g.pki.Map(user.Subject, "newcomer"))
		g.isLetIn()
		g.WriteFile(g.pki.GridMap(), strings.NewReader("# nobody\n"))
		g.isRefused(user, "is not mapped")
	})
}

func (g grid) isLetIn() {
	g.Helper()
	g.must("globus-url-copy", "-list", g.GridURL("/"))
}

func (g grid) isRefused(user *gsitest.Holder, why string) {
	g.Helper()
	before := len(g.Stderr())
	wantFailure(g.Bed, g.launch("globus-url-copy", "-list", g.GridURL("/")).Wait(), 1, "530 Login incorrect")
	g.loggedRefusal(before, user, why)
}

func (g grid) loggedRefusal(since int, user *gsitest.Holder, why string) {
	g.Helper()
	g.Until("the log says why", func() error {
		news := g.Stderr()[since:]
		for line := range strings.Lines(news) {
			if strings.Contains(line, "login refused") && strings.Contains(line, user.Subject) && strings.Contains(line, why) {
				return nil
			}
		}
		return fmt.Errorf("no line has %q and %q in %q", user.Subject, why, news)
	})
}

// refusesChain is isRefused for a chain that globus-url-copy will not send.
func (g grid) refusesChain(user *gsitest.Holder, options gsitest.ProxyOptions, why string) {
	g.Helper()
	proxy, err := user.Proxy(options)
	g.Must(err)
	conn, err := net.Dial("tcp", g.FTP)
	g.Must(err)
	defer conn.Close()
	g.Must(conn.SetDeadline(time.Now().Add(testbed.Patience)))
	control, before := textproto.NewConn(conn), len(g.Stderr())
	var code int
	var text string
	ask := func(line string) {
		g.Must(control.PrintfLine("%s", line))
		code, text, err = control.ReadResponse(0)
		g.Must(err)
	}
	_, _, err = control.ReadResponse(220)
	g.Must(err)
	ask("AUTH GSSAPI")
	err = (&gsitest.Initiator{Proxy: proxy}).Login(func(token []byte) ([]byte, bool, error) {
		if ask("ADAT " + base64.StdEncoding.EncodeToString(token)); code != 335 {
			return nil, true, &textproto.Error{Code: code, Msg: text}
		}
		reply, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(text, "ADAT="))
		return reply, false, err
	})
	if code != 530 {
		g.Fatalf("the login ended with %v, want 530", err)
	}
	g.loggedRefusal(before, user, why)
}
