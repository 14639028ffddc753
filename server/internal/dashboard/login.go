package dashboard

import (
	"cmp"
	"context"
	"encoding/hex"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/gleaner-grid/gleaner/internal/auth"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
)

// admit takes an account and its password or, with no name, the operator's token or secret.
func (d *dashboard) admit(ctx context.Context, client netip.Addr, name core.UserName, secret string) (*auth.Login, auth.Principal, error) {
	if name != "" {
		login, principal, err := d.Auth.Login(ctx, client, auth.Password{Name: name, Password: secret})
		return login, principal, cmp.Or(err, checkScope(principal))
	}
	secret = strings.TrimSpace(secret)
	if token, err := identity.ParseToken(secret); err == nil {
		secret = token.Secret
	}
	login, principal, err := d.Auth.Login(ctx, client, auth.OperatorSecret{Secret: secret, InPasswordField: true})
	if fault.Is(err, fault.Unauthenticated) {
		err = fault.New(fault.Unauthenticated, "give a user name with that password, or else the token that `gleaner token --operator` prints")
	}
	return login, principal, err
}

func checkScope(p auth.Principal) error {
	if !p.Scope.Allows(auth.UseDashboard) {
		return fault.New(fault.Unauthenticated, "this account has no admin rights; an operator can give them with `gleaner user set %s --admin`", p.Name)
	}
	return nil
}

func shownName(p auth.Principal) string {
	if p.Scope.Allows(auth.Operate) {
		return "operator"
	}
	return string(p.Name)
}

// cookieName differs between stores, since a browser does not keep cookies apart by port.
func (d *dashboard) cookieName() string { return "gleaner-" + hex.EncodeToString(d.Fingerprint[:4]) }

func (d *dashboard) cookie(r *http.Request) string {
	cookie, err := r.Cookie(d.cookieName())
	if err != nil {
		return ""
	}
	return cookie.Value
}

func (d *dashboard) setCookie(w http.ResponseWriter, r *http.Request, value string, life time.Duration) {
	http.SetCookie(w, &http.Cookie{
		Name: d.cookieName(), Value: value, Path: "/", MaxAge: int(life / time.Second), HttpOnly: true, SameSite: http.SameSiteStrictMode,
		// The Origin header shows whether the browser uses TLS, even through a proxy.
		Secure: strings.HasPrefix(r.Header.Get("Origin"), "https://"),
	})
}

// visitor returns who is logged in. A session lasts only while its login would still succeed.
func (d *dashboard) visitor(r *http.Request) (string, error) {
	login, found := d.sessions.find(d.cookie(r))
	if !found {
		return "", fault.New(fault.Unauthenticated, "log in first")
	}
	principal, err := login.Check(r.Context())
	err = cmp.Or(err, checkScope(principal))
	if fault.Is(err, fault.Unauthenticated) {
		d.sessions.end(d.cookie(r))
	}
	return shownName(principal), err
}

type loginForm struct{ Name, Next, Problem string }

func loginLink(r *http.Request) string {
	if next := destination(r.URL.RequestURI()); next != "/" {
		return "/login?next=" + url.QueryEscape(next)
	}
	return "/login"
}

// destination lets a login lead only to a page of the dashboard.
func destination(next string) string {
	path, query, _ := strings.Cut(next, "?")
	if !slices.Contains([]string{"/benefactors", "/risk", "/files", "/planner"}, path) {
		return "/"
	}
	values, _ := url.ParseQuery(query) // what is malformed is dropped
	return link(path, values)
}

func (d *dashboard) askLogin(w http.ResponseWriter, r *http.Request) {
	d.render(w, http.StatusOK, frame{}, view{"login", "Log in", loginForm{Next: destination(r.FormValue("next"))}})
}

func (d *dashboard) login(w http.ResponseWriter, r *http.Request) {
	name := core.UserName(strings.TrimSpace(r.PostFormValue("user")))
	next := destination(r.PostFormValue("next"))
	peer, _ := netip.ParseAddrPort(r.RemoteAddr) // the socket is TCP
	client := peer.Addr().Unmap()
	login, principal, err := d.admit(r.Context(), client, name, r.PostFormValue("password"))
	if err != nil {
		d.Log.Warn().Stringer("client", client).Err(err).Msg("dashboard login refused")
		d.render(w, statusOf(err), frame{}, view{"login", "Log in", loginForm{string(name), next, d.explain(err)}})
		return
	}
	d.Log.Info().Stringer("client", client).Str("user", shownName(principal)).Msg("dashboard login")
	d.sessions.end(d.cookie(r))
	d.setCookie(w, r, d.sessions.begin(login), sessionLife)
	http.Redirect(w, r, next, http.StatusSeeOther)
}

func (d *dashboard) logout(w http.ResponseWriter, r *http.Request) {
	d.sessions.end(d.cookie(r))
	d.setCookie(w, r, "", -time.Second)
	http.Redirect(w, r, "/login", http.StatusSeeOther)
}
