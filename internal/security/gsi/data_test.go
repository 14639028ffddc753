package gsi

import (
	"bytes"
	"context"
	"crypto"
	"crypto/sha256"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/gsi/gsitest"
)

func socketPair(t *testing.T) (a, b net.Conn) {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	a = must(net.Dial("tcp", listener.Addr().String()))
	b = must(listener.Accept())
	t.Cleanup(func() { a.Close(); b.Close() })
	return a, b
}

// corked holds writes back until the next read or Close, so that the payload
// arrives in one piece with the last record of the handshake.
type corked struct {
	net.Conn
	held []byte
}

func (c *corked) Write(p []byte) (int, error) { c.held = append(c.held, p...); return len(p), nil }
func (c *corked) Read(p []byte) (int, error)  { c.flush(); return c.Conn.Read(p) }
func (c *corked) Close() error                { c.flush(); return c.Conn.Close() }

func (c *corked) flush() {
	must(c.Conn.Write(c.held))
	c.held = nil
}

// playGlobus sends text as Globus would, with crypto/tls alone.
func playGlobus(raw net.Conn, connector, private bool, version uint16, own *Credential, text []byte) {
	raw = &corked{Conn: raw}
	defer raw.Close()
	config := &tls.Config{
		MaxVersion: version, InsecureSkipVerify: true, ClientAuth: tls.RequireAnyClientCert, SessionTicketsDisabled: true,
		Certificates: []tls.Certificate{{Certificate: own.Chain, PrivateKey: own.Key}},
	}
	conn := tls.Server(raw, config)
	if connector {
		conn = tls.Client(raw, config)
	}
	do(conn.Handshake())
	if private {
		must(conn.Write(text))
		return
	}
	pass := func(b byte, sending bool) {
		if sending {
			must(conn.Write([]byte{b}))
		} else if got := must(io.ReadAll(io.LimitReader(conn, 1))); got[0] != b {
			panic(fmt.Sprintf("got %q, not %q", got, b))
		}
	}
	if version == tls.VersionTLS13 {
		pass(0, !connector)
	}
	pass('0', connector)
	must(raw.Write(text))
}

// The key is remote throughout, so this shows too that SignHandshake takes all
// four things that crypto/tls signs, with both types of key.
func TestSecureData(t *testing.T) {
	g := newGrid(t)
	text := bytes.Repeat([]byte("\x17\x03\x03 payload"), 100)
	for _, held := range []*Credential{credential(proxy(g.user, options{Limited: true})), credential(must(g.user.Proxy(options{})))} {
		own := must(RemoteCredential(held.Chain, held.SignHandshake))
		for _, version := range tlsVersions {
			for _, c := range []struct{ connector, private bool }{{false, false}, {false, true}, {true, false}, {true, true}} {
				t.Run(fmt.Sprintf("%T %x %+v", held.Key, version, c), func(t *testing.T) {
					raw, far := socketPair(t)
					var wg sync.WaitGroup
					defer wg.Wait()
					wg.Go(func() { playGlobus(far, !c.connector, c.private, version, held, text) })
					ctx, cancel := context.WithCancel(t.Context())
					conn, err := SecureData(ctx, raw, c.connector, own, PeerCheck(g.site, nil, must(own.Subject())), c.private)
					cancel() // must no longer matter
					expect(t, err, "")
					if got := must(io.ReadAll(conn)); !bytes.Equal(got, text) || (conn == raw) == c.private {
						t.Errorf("got %d bytes from a %T", len(got), conn)
					}
				})
			}
		}
	}
}

func TestSecureDataRefusesAnotherUser(t *testing.T) {
	g := newGrid(t)
	bob, check := credential(must(g.CA.Issue(gsitest.Base+"/CN=Bob"))), PeerCheck(g.site, nil, ann)
	for _, connector := range []bool{true, false} {
		raw, far := socketPair(t)
		farErr := make(chan error, 1)
		go func() {
			_, err := SecureData(t.Context(), far, !connector, bob, check, false)
			farErr <- err
		}()
		_, err := SecureData(t.Context(), raw, connector, credential(g.user), check, false)
		expect(t, err, "CN=Bob")
		expect(t, <-farErr, "handshake failed")
	}
}

func TestSecureDataGivesUpOnSilence(t *testing.T) {
	g := newGrid(t)
	synctest.Test(t, func(t *testing.T) {
		for _, connector := range []bool{true, false} {
			raw, _ := net.Pipe()
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			_, err := SecureData(ctx, raw, connector, credential(g.user), PeerCheck(g.site, nil, ann), false)
			cancel()
			if !fault.Is(err, fault.Unavailable) {
				t.Errorf("got %v", err)
			}
		}
	})
}

func TestSignHandshakeSignsNothingElse(t *testing.T) {
	g := newGrid(t)
	own := credential(g.user)
	body := proxy(g.user, options{}).Cert.RawTBSCertificate
	digest := sha256.Sum256(body)
	keyExchange := func(start ...byte) []byte {
		return slices.Concat(start, make([]byte, 64-len(start)), []byte{3, 0, 29, 32}, make([]byte, 32))
	}
	algorithm := []byte{2, 1, 1, 0x30, 10, 6, 8, 0x2a, 0x86, 0x48, 0xce, 0x3d, 4, 3, 2}
	must(own.SignHandshake(keyExchange(0x30, 98), crypto.SHA256)) // honest randoms can start so
	for name, c := range map[string]struct {
		message []byte
		opts    crypto.SignerOpts
	}{
		"nothing":             {nil, crypto.SHA256},
		"a certificate":       {body, crypto.SHA256},
		"a digest":            {digest[:], crypto.SHA256},
		"no hash":             {keyExchange(), crypto.Hash(0)},
		"no options":          {keyExchange(), nil},
		"SHA-1":               {keyExchange(), crypto.SHA1},
		"DER in the randoms":  {keyExchange(append([]byte{0x30, 98}, algorithm...)...), crypto.SHA256},
		"BER in the randoms":  {keyExchange(append([]byte{0x3f, 0x10, 0x80}, algorithm...)...), crypto.SHA256},
		"bytes after a point": {append(keyExchange(), 0), crypto.SHA256},
		"half a transcript":   {[]byte{1, 0, 0, 1, 0}, crypto.SHA256},
	} {
		if _, err := own.SignHandshake(c.message, c.opts); !fault.Is(err, fault.Permission) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestParseCredentialRefusals(t *testing.T) {
	g := newGrid(t)
	mismatched := *g.user
	mismatched.Key = g.CA.Key
	whole := must(g.user.PEM())
	for _, data := range [][]byte{nil, whole[:len(whole)-60], must(mismatched.PEM())} {
		if _, err := ParseCredential(data); !fault.Is(err, fault.Invalid) {
			t.Errorf("got %v", err)
		}
	}
}
