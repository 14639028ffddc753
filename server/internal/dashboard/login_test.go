package dashboard

import (
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
	"github.com/gleaner-grid/gleaner/metadata/registry"
)

func TestWhoMayLogIn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		f.must(f.accounts.AddUser(t.Context(), core.User{Name: "plain"}, password))
		join := f.token
		join.Kind, join.Secret = identity.Join, "a join secret"
		for _, c := range []struct{ user, secret, refusal string }{
			{"admin", password, ""},
			{" admin ", password, ""},
			{"", f.token.Secret, ""},
			{"", " " + f.token.Encode() + "\n", ""},
			{"admin", "wrong", "Wrong user name or password"},
			{"nobody", password, "Wrong user name or password"},
			{"plain", password, "no admin rights"},
			{"", password, "Give a user name"},
			{"", "", "Give a user name"},
			{"", join.Encode(), "Give a user name"},
		} {
			got := f.login(c.user, c.secret)
			if admitted := f.loggedIn(); admitted != (c.refusal == "") || !strings.Contains(got.Body.String(), c.refusal) {
				t.Errorf("%q with %q: admitted is %v, status %d\n%s", c.user, c.secret, admitted, got.Code, got.Body)
			}
		}
		for _, secret := range []string{password, f.token.Secret, f.token.Encode()} {
			if strings.Contains(f.log.String(), secret) {
				t.Errorf("the log holds %q", secret)
			}
		}
	})
}

func TestGuessingSlowsDown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, start := newFixture(t), time.Now()
		for range 6 {
			f.login("", "a guess")
		}
		if took := time.Since(start); took < 15*time.Second {
			t.Errorf("six guesses took only %v", took)
		}
	})
}

func TestWhatEndsASession(t *testing.T) {
	for name, end := range map[string]func(*fixture){
		"logout":       func(f *fixture) { f.do("POST", "/logout", nil) },
		"age":          func(*fixture) { time.Sleep(sessionLife) },
		"removal":      func(f *fixture) { f.must(f.accounts.RemoveUser(f.Context(), "admin")) },
		"new password": func(f *fixture) { f.must(f.accounts.SetPassword(f.Context(), "admin", "another")) },
		"lost rights": func(f *fixture) {
			f.must(f.accounts.UpdateUser(f.Context(), "admin", func(a *registry.Account) error { a.Admin = false; return nil }))
		},
		"newer sessions": func(f *fixture) {
			first := f.cookie
			for range maxSessions {
				f.login("", f.token.Secret)
			}
			f.cookie = first
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				f := newFixture(t)
				f.login("admin", password)
				time.Sleep(time.Hour)
				if !f.loggedIn() {
					t.Fatal("it ended too soon")
				}
				if end(f); f.loggedIn() {
					t.Error("the cookie still works")
				}
			})
		})
	}
}

func TestNothingIsShownBeforeALogin(t *testing.T) {
	f := newFixture(t)
	f.api.HandleFunc("/", func(_ http.ResponseWriter, r *http.Request) { t.Errorf("%s was called", r.URL) })
	for _, request := range []string{"GET /", "GET /benefactors", "POST /benefactors", "GET /risk"} {
		method, target, _ := strings.Cut(request, " ")
		got := f.do(method, target, nil)
		if got.Code != http.StatusSeeOther || !strings.HasPrefix(got.Header().Get("Location"), "/login") {
			t.Errorf("%s: %d, %v", request, got.Code, got.Header())
		}
		for _, header := range []string{"Content-Security-Policy", "X-Content-Type-Options", "X-Frame-Options", "Cache-Control"} {
			if got.Header().Get(header) == "" {
				t.Errorf("%s lacks %s", request, header)
			}
		}
	}
}

func TestLoginLeadsOnlyToTheDashboard(t *testing.T) {
	f := newFixture(t)
	for next, want := range map[string]string{
		"/benefactors?find=a%23%FF": "/benefactors?find=a%23%FF", "/risk": "/risk",
		"": "/", "//other.invalid/": "/", `/\other.invalid`: "/", "https://other.invalid/files": "/",
	} {
		got := f.do("POST", "/login", url.Values{"password": {f.token.Secret}, "next": {next}})
		if place := got.Header().Get("Location"); place != want {
			t.Errorf("%q led to %q", next, place)
		}
	}
}

func TestCookiesAndOtherSites(t *testing.T) {
	f := newFixture(t)
	post := func(origin, site string) *httptest.ResponseRecorder {
		return f.do("POST", "/login", url.Values{"password": {f.token.Secret}}, "Origin", origin, "Sec-Fetch-Site", site)
	}
	for _, site := range []string{"cross-site", "same-site", ""} {
		if got := post("http://other.invalid", site); got.Code != http.StatusForbidden || len(cookies(got)) > 0 {
			t.Errorf("a form from another site (%q) got %d", site, got.Code)
		}
	}
	for origin, secure := range map[string]bool{"http://store.invalid": false, "https://store.invalid": true} {
		if c := cookies(post(origin, "same-origin"))[0]; !c.HttpOnly || c.SameSite != http.SameSiteStrictMode || c.Secure != secure {
			t.Errorf("from %s: %s", origin, c)
		}
	}
}
