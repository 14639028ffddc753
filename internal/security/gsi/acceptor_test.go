package gsi

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"slices"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/gsi/gsitest"
)

var tlsVersions = []uint16{tls.VersionTLS12, tls.VersionTLS13}

func TestLogin(t *testing.T) {
	g := newGrid(t)
	for _, version := range tlsVersions {
		for _, delegate := range []bool{true, false} {
			a := g.site.NewAcceptor()
			client := gsitest.Initiator{Proxy: proxy(g.user, options{}), TLSVersion: version, NoDelegate: !delegate}
			expect(t, client.Login(a.Step), "")
			if a.Identity().Subject != ann || (a.Delegated() != nil) != delegate {
				t.Fatalf("got %+v and %v", a.Identity(), a.Delegated())
			}
			if delegate {
				if id := must(g.site.Verify(a.Delegated().Chain)); id.Subject != ann || !id.Limited {
					t.Errorf("delegated %+v", id)
				}
			}
			if _, _, err := a.Step(nil); !fault.Is(err, fault.Sequence) {
				t.Errorf("a step after the end: %v", err)
			}
			checkWrapping(t, a, &client)
			a.Close()
		}
	}
}

func checkWrapping(t *testing.T, a *Acceptor, client *gsitest.Initiator) {
	text := bytes.Repeat([]byte("several records "), 3000)
	command := must(client.Wrap(text))
	var reply []byte
	var wg sync.WaitGroup
	wg.Go(func() { reply = must(a.Wrap(text)) })
	got := slices.Concat(must(a.Unwrap(command[:20000])), must(a.Unwrap(nil)), must(a.Unwrap(command[20000:])))
	wg.Wait()
	if !bytes.Equal(got, text) || !bytes.Equal(must(client.Unwrap(reply)), text) {
		t.Error("the text changed on the way")
	}
	_, err := a.Unwrap(command)
	expect(t, err, "cannot be decrypted") // a replay
}

func TestLoginRefusals(t *testing.T) {
	g := newGrid(t)
	good, bob := proxy(g.user, options{}), must(g.CA.Issue(gsitest.Base+"/CN=Bob"))
	stolen := *good
	stolen.Key = bob.Key
	signedBy := func(h *gsitest.Holder, o options) func(*x509.CertificateRequest) ([]byte, error) {
		return func(r *x509.CertificateRequest) ([]byte, error) {
			return must(h.Delegate(r.PublicKey, o)).Cert.Raw, nil
		}
	}
	answer := func(der []byte) func(*x509.CertificateRequest) ([]byte, error) {
		return func(*x509.CertificateRequest) ([]byte, error) { return der, nil }
	}
	for why, client := range map[string]gsitest.Initiator{
		"expired":          {Proxy: proxy(g.user, options{Expired: true})},
		"handshake failed": {Proxy: &stolen},
		"not for the key":  {Proxy: good, Sign: answer(proxy(good, options{}).Cert.Raw)},
		"malformed":        {Proxy: good, Sign: answer([]byte("junk"))},
		"bad signature":    {Proxy: good, Sign: signedBy(bob, options{})},
		"independent":      {Proxy: good, Sign: signedBy(good, options{Independent: true})},
		"not an RFC 3820":  {Proxy: good, Sign: signedBy(good, options{Legacy: true})},
	} {
		for _, client.TLSVersion = range tlsVersions {
			a := g.site.NewAcceptor()
			expect(t, client.Login(a.Step), why)
			if _, err := a.Wrap([]byte("x")); err == nil || a.Identity() != (Identity{}) || a.Delegated() != nil {
				t.Errorf("%s: the context can be used", why)
			}
		}
	}
}

func TestLoginWhenDelegationIsForbidden(t *testing.T) {
	g := newGrid(t)
	a := g.site.NewAcceptor()
	client := gsitest.Initiator{Proxy: proxy(g.user, options{PathLength: new(0)})}
	expect(t, client.Login(a.Step), "")
	if a.Identity().Subject != ann || a.Delegated() != nil {
		t.Errorf("got %+v and %v", a.Identity(), a.Delegated())
	}
}

// The bubble fails the test if a goroutine is left behind.
func TestUnfinishedLoginsLeaveNothing(t *testing.T) {
	g := newGrid(t)
	client := gsitest.Initiator{Proxy: g.user}
	synctest.Test(t, func(t *testing.T) {
		a := g.site.NewAcceptor()
		gone := errors.New("gone")
		if err := client.Login(func(token []byte) ([]byte, bool, error) {
			_, _, err := a.Step(token)
			return nil, false, errors.Join(err, gone)
		}); err.Error() != "gone" {
			t.Fatal(err)
		}
		a.Close()
		a.Close()

		_, _, err := g.site.NewAcceptor().Step([]byte("not TLS at all"))
		expect(t, err, "handshake failed")

		a = g.site.NewAcceptor()
		for range maxLoginTokens + 1 {
			_, _, err = a.Step(nil)
		}
		expect(t, err, "limit")
	})
}
