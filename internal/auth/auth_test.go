package auth_test

import (
	"context"
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/auth"
	"github.com/gleaner-grid/gleaner/internal/auth/throttle"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/gsi"
	"github.com/gleaner-grid/gleaner/internal/security/gsi/gsitest"
	"github.com/gleaner-grid/gleaner/metadata/kv/bolt"
	"github.com/gleaner-grid/gleaner/metadata/registry"
)

const password = "ada's password"

// site has real accounts and a real grid-security folder. Both know "ada", an administrator in the group "lab".
type site struct {
	*testing.T
	auth.Authenticator
	accounts *registry.Registry
	pki      *gsitest.PKI
	holder   *gsitest.Holder
	secret   string
}

func newSite(t *testing.T) *site {
	s := &site{T: t, secret: "the operator's secret"}
	store, err := bolt.Open(filepath.Join(t.TempDir(), "metadata.db"))
	s.must(err)
	t.Cleanup(func() { s.must(store.Close()) })
	s.accounts, err = registry.Open(t.Context(), store, nil)
	s.must(err)
	s.add()
	s.pki, err = gsitest.New(t.TempDir())
	s.must(err)
	s.holder, err = s.pki.User("Ada")
	s.must(err)
	s.must(s.pki.Map(s.holder.Subject, "ada", "guest"))
	grid, err := gsi.OpenSite(s.pki.Dir, zerolog.Nop())
	s.must(err)
	s.Authenticator = auth.Authenticator{Accounts: s.accounts, Throttle: &throttle.Logins{}, Site: grid, OperatorSecret: func() string { return s.secret }}
	return s
}

func (s *site) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s *site) add() {
	s.must(s.accounts.AddUser(s.Context(), core.User{Name: "ada", Groups: []core.GroupName{"lab"}, Admin: true}, password))
}

func (s *site) remove() { s.must(s.accounts.RemoveUser(s.Context(), "ada")) }

func (s *site) set(change func(*registry.Account)) {
	s.must(s.accounts.UpdateUser(s.Context(), "ada", func(a *registry.Account) error { change(a); return nil }))
}

func (s *site) password() auth.Credential { return auth.Password{Name: "ada", Password: password} }
func (s *site) token() auth.Credential    { return auth.OperatorSecret{Secret: s.secret} }
func (s *site) proxy() auth.Credential    { return s.proxyFor("") }

func (s *site) proxyFor(name core.UserName) auth.Credential {
	proxy, err := s.holder.Proxy(gsitest.ProxyOptions{ECDSA: true})
	s.must(err)
	challenge := []byte("a challenge")
	proof, err := (&gsi.Credential{Chain: proxy.Chain, Key: proxy.Key}).Prove(challenge)
	s.must(err)
	return auth.SignedChallenge{Chain: proxy.Chain, Challenge: challenge, Proof: proof, Name: name}
}

func (s *site) login(c auth.Credential) (*auth.Login, auth.Principal) {
	s.Helper()
	login, principal, err := s.Login(s.Context(), netip.IPv6Loopback(), c)
	s.must(err)
	return login, principal
}

func TestALoginEndsWithItsCredential(t *testing.T) {
	newPassword := func(s *site, _ auth.Principal) { s.must(s.accounts.SetPassword(s.Context(), "ada", password)) }
	remove := func(s *site, _ auth.Principal) { s.remove() }
	for name, c := range map[string]struct {
		credential func(*site) auth.Credential
		change     func(*site, auth.Principal)
		stands     bool
	}{
		"password: set again":               {credential: (*site).password, change: newPassword},
		"password: removed":                 {credential: (*site).password, change: remove},
		"password: removed and added again": {credential: (*site).password, change: func(s *site, _ auth.Principal) { s.remove(); s.add() }},
		"token: rotated":                    {credential: (*site).token, change: func(s *site, _ auth.Principal) { s.secret = "another" }},
		"proxy: removed":                    {credential: (*site).proxy, change: remove},
		"proxy: unmapped":                   {credential: (*site).proxy, change: func(s *site, _ auth.Principal) { s.must(os.WriteFile(s.pki.GridMap(), nil, 0o600)) }},
		"proxy: revoked":                    {credential: (*site).proxy, change: func(s *site, _ auth.Principal) { s.must(s.pki.Revoke(s.holder)) }},
		"proxy: expired":                    {credential: (*site).proxy, change: func(_ *site, p auth.Principal) { time.Sleep(time.Until(p.Expires)) }},
		"proxy: new password":               {credential: (*site).proxy, change: newPassword, stands: true},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := newSite(t)
				login, principal := s.login(c.credential(s))
				c.change(s, principal)
				time.Sleep(2 * time.Second)
				if _, err := login.Check(t.Context()); (err == nil) != c.stands || (err != nil && !fault.Is(err, fault.Unauthenticated)) {
					t.Errorf("the check gave %v", err)
				}
			})
		})
	}
}

func TestTheGridMapfileDoesNotBringARemovedUserBack(t *testing.T) {
	s := newSite(t)
	s.remove()
	if _, got, err := s.Login(t.Context(), netip.IPv6Loopback(), s.proxy()); !fault.Is(err, fault.Unauthenticated) {
		t.Errorf("she logged in as %+v, %v", got, err)
	}
	if _, got := s.login(s.proxyFor("guest")); got.Name != "guest" || got.Scope != auth.UseFiles {
		t.Errorf("a name that never had an account is %+v", got)
	}
	s.add()
	if _, got := s.login(s.proxy()); !got.Admin || !got.Scope.Allows(auth.UseDashboard) || got.Scope.Allows(auth.Operate) {
		t.Errorf("added again, she is %+v", got)
	}
}

func TestHowLongATransferOutlastsItsAccess(t *testing.T) {
	const never = 2 * auth.GraceAfterExpiry
	readOnly := func(s *site, _ auth.Principal) { s.set(func(a *registry.Account) { a.ReadOnly = true }) }
	expire := func(_ *site, p auth.Principal) { time.Sleep(time.Until(p.Expires)) }
	for name, c := range map[string]struct {
		permit auth.Permit
		grid   bool
		change func(*site, auth.Principal)
		want   time.Duration
	}{
		"removed":             {change: func(s *site, _ auth.Principal) { s.remove() }, want: auth.Grace},
		"no longer admin":     {change: func(s *site, _ auth.Principal) { s.set(func(a *registry.Account) { a.Admin = false }) }, want: auth.Grace},
		"read-only, writing":  {permit: auth.Permit{Writes: true}, change: readOnly, want: auth.Grace},
		"read-only, reading":  {change: readOnly, want: never},
		"read-only, no grace": {permit: auth.Permit{Writes: true, NoGrace: true}, change: readOnly},
		"expired":             {grid: true, change: expire, want: auth.GraceAfterExpiry},
		"expired and removed": {grid: true, change: func(s *site, p auth.Principal) { expire(s, p); time.Sleep(time.Hour); s.remove() }, want: auth.Grace},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := newSite(t)
				credential := s.password()
				if c.grid {
					credential = s.proxy()
				}
				login, principal := s.login(credential)
				if c.permit.Holder = principal.User; c.grid {
					time.Sleep(time.Until(principal.Expires) - time.Minute)
				}
				ctx, stop := login.Supervise(t.Context(), c.permit)
				defer stop()
				c.change(s, principal)
				changed := time.Now()
				select {
				case <-ctx.Done():
				case <-time.After(never):
				}
				if took := time.Since(changed); took < c.want || took > c.want+2*auth.ReviewEvery {
					t.Errorf("it went on for %s, want %s; the cause is %v", took, c.want, context.Cause(ctx))
				}
			})
		})
	}
}

func TestAPermitLapsesOnlyWhenRightsShrink(t *testing.T) {
	lab := []core.GroupName{"lab"}
	p := auth.Permit{Holder: core.User{Name: "ada", Groups: lab}}
	for i, step := range []struct {
		now    core.User
		err    error
		lapsed bool
	}{
		{now: core.User{Groups: []core.GroupName{"more", "lab"}}},
		{err: errors.New("an outage")},
		{lapsed: true},
		{err: errors.New("an outage"), lapsed: true},
		{now: core.User{Admin: true}},
	} {
		p.Review(auth.Principal{User: step.now}, step.err)
		if (p.Lapsed() != nil) != step.lapsed {
			t.Errorf("after step %d: %v", i, p.Lapsed())
		}
	}
}
