package dashboard

import (
	"bytes"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/auth"
	"github.com/gleaner-grid/gleaner/internal/auth/throttle"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
	"github.com/gleaner-grid/gleaner/metadata/kv/bolt"
	"github.com/gleaner-grid/gleaner/metadata/registry"
)

const password = "the right one"

// fixture is a dashboard with real accounts, one of them "admin", and an API that the test fills in.
type fixture struct {
	*testing.T
	handler  http.Handler
	api      http.ServeMux
	accounts *registry.Registry
	token    identity.Token
	log      bytes.Buffer
	cookie   *http.Cookie
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{T: t, token: identity.Token{Kind: identity.Operator, Addrs: []string{"127.0.0.1:1"}, Secret: "0123456789abcdef"}}
	store, err := bolt.Open(filepath.Join(t.TempDir(), "metadata.db"))
	f.must(err)
	t.Cleanup(func() { f.must(store.Close()) })
	f.accounts, err = registry.Open(t.Context(), store, nil)
	f.must(err)
	f.must(f.accounts.AddUser(t.Context(), core.User{Name: "admin", Admin: true}, password))
	logins := &auth.Authenticator{Accounts: f.accounts, Throttle: &throttle.Logins{}, OperatorSecret: func() string { return f.token.Secret }}
	f.handler = New(Options{API: &f.api, Auth: logins, Log: zerolog.New(&f.log)})
	return f
}

func (f *fixture) must(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

// do sends the last login's cookie, and headers given as names and values in turn.
func (f *fixture) do(method, target string, form url.Values, headers ...string) *httptest.ResponseRecorder {
	r := httptest.NewRequestWithContext(f.Context(), method, target, strings.NewReader(form.Encode()))
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	if f.cookie != nil {
		r.AddCookie(f.cookie)
	}
	got := httptest.NewRecorder()
	f.handler.ServeHTTP(got, r)
	return got
}

func cookies(got *httptest.ResponseRecorder) []*http.Cookie {
	return (&http.Response{Header: got.Header()}).Cookies()
}

// login starts afresh, as in another browser.
func (f *fixture) login(user, secret string) *httptest.ResponseRecorder {
	f.cookie = nil
	got := f.do("POST", "/login", url.Values{"user": {user}, "password": {secret}})
	if set := cookies(got); len(set) > 0 {
		f.cookie = set[0]
	}
	return got
}

// loggedIn relies on strangers being sent to the login, even from a page that is not there.
func (f *fixture) loggedIn() bool { return f.do("GET", "/nowhere", nil).Code == http.StatusNotFound }
