package chunkio

import (
	"bytes"
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
)

func TestOnlyClientsTakeAnOfferToGoWithoutTLS(t *testing.T) {
	s, data := newSite(t, false, 8), synthetic(1, 1000)
	f := s.store(data, core.MiB)
	n := s.nodes[0]
	f.on = []*node{n}
	goesClear := func(session Session) bool {
		t.Helper()
		before := n.inClear.Load()
		f.Session = session
		if got, err := f.read(whole(f.chunks[0])); err != nil || !bytes.Equal(got, data) {
			t.Fatalf("read wrong: %v", err)
		}
		return n.inClear.Load() > before
	}
	if n.inClear.Load() > 0 {
		t.Error("the first request did not wait for an offer")
	}
	plain := s.client.ClientSession(f, "handle", false)
	if !goesClear(plain) {
		t.Error("a client's transfer within one machine used TLS")
	}
	if goesClear(s.client.Session(f, "handle")) || goesClear(s.client.ClientSession(f, "handle", true)) {
		t.Error("a move in the background, or a private transfer, went in clear")
	}
	n.clear.Store(ClearNowhere)
	_, _ = f.read(whole(f.chunks[0])) // over TLS, and so hears that the offer has gone
	if goesClear(plain) {
		t.Error("the offer outlived its withdrawal")
	}
}

func TestBothEndsMustFindThatTheyShareAMachine(t *testing.T) {
	const elsewhere = "192.0.2.7:9" // no connection is made
	for _, c := range []struct {
		name       string
		clear      Clear
		from, to   string
		want, lets bool
	}{
		{"loopback", ClearInMachine, "127.0.0.1:1", "127.0.0.1:9", true, true},
		{"another machine", ClearInMachine, "192.0.2.1:1", elsewhere, false, false},
		{"forwarded at the benefactor", ClearInMachine, "127.0.0.1:1", elsewhere, false, true},
		{"forwarded at the client", ClearInMachine, "192.0.2.1:1", "127.0.0.1:9", false, false},
		{"a trusted LAN", ClearAnywhere, "192.0.2.1:1", elsewhere, true, true},
		{"chunk-tls", ClearNowhere, "127.0.0.1:1", "127.0.0.1:9", false, false},
		{"an unknown word", "later", "127.0.0.1:1", "127.0.0.1:9", false, false},
	} {
		ask := func(state *tls.ConnectionState) *httptest.ResponseRecorder {
			ctx := context.WithValue(t.Context(), http.LocalAddrContextKey, &net.TCPAddr{IP: net.IPv4(192, 0, 2, 7)})
			r, w := httptest.NewRequestWithContext(ctx, http.MethodGet, "/", nil), httptest.NewRecorder()
			r.RemoteAddr, r.TLS = c.from, state
			c.clear.Guard(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})).ServeHTTP(w, r)
			return w
		}
		client, h, secure := NewClient(Options{}), core.Holder{Node: core.NodeID{1}, Addr: c.to}, &tls.ConnectionState{}
		if client.noteOffer(h, &http.Response{Header: ask(nil).Header()}); client.mayGoClear(h) {
			t.Errorf("%s: an offer made in clear was taken", c.name)
		}
		client.noteOffer(h, &http.Response{Header: ask(secure).Header(), TLS: secure})
		if got, lets := client.mayGoClear(h), ask(nil).Code == http.StatusOK; got != c.want || lets != c.lets {
			t.Errorf("%s: the client goes in clear: %t; the benefactor lets it: %t", c.name, got, lets)
		}
	}
}
