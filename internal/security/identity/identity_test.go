package identity

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newAuthority(t *testing.T) *Authority {
	return must(LoadAuthority(t.TempDir(), core.ClusterID{1}))
}

// enrol returns a credential that has been through JSON, as a node's has.
func enrol(t *testing.T, a *Authority, id core.NodeID) Credential {
	private, public, err := NewKey()
	var c Credential
	if err == nil {
		issued := Credential{Node: id, Key: private, Cert: must(a.IssueNode(id, public)), CA: a.CertDER()}
		err = json.Unmarshal(must(json.Marshal(issued)), &c)
	}
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// handshake connects over loopback, and returns what the server saw.
func handshake(t *testing.T, client, server *tls.Config) (tls.ConnectionState, error) {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer func() { _ = listener.Close() }()
	near := tls.Client(must(net.Dial("tcp", listener.Addr().String())), client)
	far := tls.Server(must(listener.Accept()), server)
	defer func() { _, _ = near.Close(), far.Close() }()
	done := make(chan error, 1)
	go func() { done <- far.HandshakeContext(t.Context()) }()
	err := errors.Join(near.HandshakeContext(t.Context()), <-done)
	return far.ConnectionState(), err
}

func TestAuthorityLastsAndKnowsItsCluster(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new")
	path := filepath.Join(dir, AuthorityFile)
	first, again := must(LoadAuthority(dir, core.ClusterID{1})), must(LoadAuthority(dir, core.ClusterID{1}))
	secret := first.Secret("tickets")
	if first.Fingerprint() != again.Fingerprint() || len(secret) != 32 || !bytes.Equal(secret, again.Secret("tickets")) {
		t.Error("the authority changed on loading")
	}
	if bytes.Equal(secret, first.Secret("other")) || bytes.Equal(secret, newAuthority(t).Secret("tickets")) {
		t.Error("secrets repeat")
	}
	if mode := must(os.Stat(path)).Mode().Perm(); mode != 0o600 && runtime.GOOS != "windows" {
		t.Errorf("mode %v", mode)
	}
	if _, err := LoadAuthority(dir, core.ClusterID{2}); !fault.Is(err, fault.Conflict) {
		t.Errorf("another cluster: %v", err)
	}
	for content, kind := range map[string]fault.Kind{"": fault.Corrupt, `{"version":1}`: fault.Corrupt, `{"version":2}`: fault.Unsupported} {
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := LoadAuthority(dir, core.ClusterID{1}); !fault.Is(err, kind) {
			t.Errorf("%q: %v", content, err)
		}
	}
}

func TestWhoAcceptsWhom(t *testing.T) {
	a, foreign := newAuthority(t), newAuthority(t)
	one, two := enrol(t, a, core.NodeID{1}), enrol(t, a, core.NodeID{2})
	dialling := func(c Credential, id core.NodeID) *tls.Config {
		config := must(c.ClientTLS())
		config.ServerName = NodeName(id)
		return config
	}
	skewed := func(config *tls.Config, by time.Duration) *tls.Config {
		config.Time = func() time.Time { return time.Now().Add(by) }
		return config
	}
	mixed := newAuthority(t)
	mixedChain := mixed.ServerTLS()
	must(mixed.serverCertificate()).Certificate[1] = a.CertDER()
	stranger := must(enrol(t, foreign, one.Node).ClientTLS())
	stranger.RootCAs = a.Pool()
	old := FingerprintTLS(a.Fingerprint())
	old.MinVersion, old.MaxVersion = tls.VersionTLS12, tls.VersionTLS12

	for _, c := range []struct {
		name           string
		client, server *tls.Config
		accepted       bool
		peer           core.NodeID
	}{
		{"joining", FingerprintTLS(a.Fingerprint()), a.ServerTLS(), true, core.NodeID{}},
		{"node to server", must(one.ClientTLS()), a.ServerTLS(), true, one.Node},
		{"server to server", a.ClientTLS(), a.ServerTLS(), true, core.NodeID{}},
		{"node to node", dialling(one, two.Node), must(two.ServerTLS()), true, one.Node},
		{"clocks a day behind", skewed(must(one.ClientTLS()), -24*time.Hour), skewed(a.ServerTLS(), -24*time.Hour), true, one.Node},
		{"wrong node", dialling(one, one.Node), must(two.ServerTLS()), false, core.NodeID{}},
		{"node as server, pinned", FingerprintTLS(a.Fingerprint()), must(two.ServerTLS()), false, core.NodeID{}},
		{"node as server", must(one.ClientTLS()), must(two.ServerTLS()), false, core.NodeID{}},
		{"another cluster's server", FingerprintTLS(a.Fingerprint()), foreign.ServerTLS(), false, core.NodeID{}},
		{"the pinned CA behind a foreign leaf", FingerprintTLS(a.Fingerprint()), mixedChain, false, core.NodeID{}},
		{"another cluster's node", stranger, a.ServerTLS(), false, core.NodeID{}},
		{"TLS 1.2", old, a.ServerTLS(), false, core.NodeID{}},
	} {
		state, err := handshake(t, c.client, c.server)
		if PeerIsServer(state) != (c.name == "server to server") {
			t.Errorf("%s: taken for a server, or not", c.name)
		}
		if peer, known := PeerNode(state); (err == nil) != c.accepted || peer != c.peer || known != (c.peer != core.NodeID{}) {
			t.Errorf("%s: peer %v, error %v", c.name, peer, err)
		}
	}
	if _, known := PeerNode(tls.ConnectionState{PeerCertificates: []*x509.Certificate{must(x509.ParseCertificate(one.Cert))}}); known {
		t.Error("an unverified certificate named a node")
	}
}

func TestBadKeysAndCredentials(t *testing.T) {
	a := newAuthority(t)
	if _, err := a.IssueNode(core.NodeID{1}, []byte("no key")); !fault.Is(err, fault.Invalid) {
		t.Errorf("got %v", err)
	}
	for i, spoil := range []func(*Credential){
		func(c *Credential) { c.Key = enrol(t, a, c.Node).Key },
		func(c *Credential) { c.CA = newAuthority(t).CertDER() },
		func(c *Credential) { c.Node[0]++ },
	} {
		c := enrol(t, a, core.NodeID{1})
		spoil(&c)
		if _, err := c.ClientTLS(); !fault.Is(err, fault.Corrupt) {
			t.Errorf("case %d: %v", i, err)
		}
	}
}

func TestToken(t *testing.T) {
	want := Token{Kind: Operator, Addrs: []string{"127.0.0.1:2813", "[::1]:2813"}, Fingerprint: Fingerprint{1, 2}, Secret: "hush\xff"}
	word := want.Encode()
	if !regexp.MustCompile(`^gleaner1_[a-z2-7]+$`).MatchString(word) || strings.Contains(fmt.Sprint(want), "hush") {
		t.Fatalf("encoded as %s, and printed as %v", word, want)
	}
	for _, text := range []string{word, " '" + word + "'\r\n", word[:40] + "\n  " + word[40:], strings.ToUpper(word)} {
		if got, err := ParseToken(text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q: %v", text, err)
		}
	}
	bad := map[string]string{
		"": "not a token", word[3:]: "not a token", "gleaner2" + word[8:]: "newer", Token{Kind: 9}.Encode(): "kind",
		word[:20] + "77" + word[22:]: "mistyped",
	}
	for end := len("gleaner1_"); end < len(word); end++ {
		bad[word[:end]] = "cut short"
	}
	for text, message := range bad {
		if _, err := ParseToken(text); !fault.Is(err, fault.Invalid) || !strings.Contains(err.Error(), message) || strings.Contains(err.Error(), word[9:16]) {
			t.Errorf("%q: got %v, want %q", text, err, message)
		}
	}
}

func TestOnlyOurNodesAreRenewed(t *testing.T) {
	a := newAuthority(t)
	ours := enrol(t, a, core.NodeID{1})
	if ours.IsDue(time.Now().Add(defaultLife/2-time.Hour)) || !ours.IsDue(time.Now().Add(defaultLife/2+time.Hour)) {
		t.Error("it is not due halfway")
	}
	id, renewed, err := a.Renew(ours.Cert)
	if ours.Cert = renewed; err != nil || id != ours.Node || must(ours.ClientTLS()) == nil {
		t.Errorf("got %v, %v", id, err)
	}
	for _, der := range [][]byte{nil, a.CertDER(), must(a.serverCertificate()).Certificate[0], enrol(t, newAuthority(t), id).Cert} {
		if _, _, err := a.Renew(der); !fault.Is(err, fault.Unauthenticated) {
			t.Errorf("got %v", err)
		}
	}
}
