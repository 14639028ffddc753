package registry

import (
	"context"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

func (f *fixture) login(name core.UserName, password string) error {
	_, err := f.Authenticate(f.ctx, name, password)
	return err
}

func TestLifeOfAnAccount(t *testing.T) {
	const first, second = "first pass \xff", "second pass"
	f := newFixture(t)
	user := core.User{Name: "u.1", Groups: []core.GroupName{"lab"}, ReadOnly: true}
	f.must(f.AddUser(f.ctx, user, first))
	f.must(f.AddUser(f.ctx, core.User{Name: "mapped"}, ""))
	f.fails(f.AddUser(f.ctx, user, ""), fault.Exists, "")
	f.notOnDisk("first pass")
	f.reopen()
	f.must(f.login(user.Name, first))

	f.must(f.UpdateUser(f.ctx, user.Name, func(a *Account) error { a.Admin = true; return nil }))
	f.fails(f.UpdateUser(f.ctx, user.Name, func(a *Account) error { a.Name = "mapped"; return nil }), fault.Invalid, "renamed")
	user.Admin = true
	got, err := f.Authenticate(f.ctx, user.Name, first)
	f.must(err)
	f.equal(got.User, user)
	all, err := f.Users(f.ctx)
	f.must(err)
	f.equal(all, []Account{{core.User{Name: "mapped"}, f.clock}, {user, f.clock}})

	f.must(f.SetPassword(f.ctx, user.Name, second))
	f.fails(f.login(user.Name, first), fault.Unauthenticated, "")
	f.must(f.login(user.Name, second))
	f.must(f.RemoveUser(f.ctx, user.Name))
	f.fails(f.login(user.Name, second), fault.Unauthenticated, "")
	_, err = f.User(f.ctx, user.Name)
	f.fails(err, fault.NotFound, "")
	f.fails(f.RemoveUser(f.ctx, user.Name), fault.NotFound, "")
	f.fails(f.SetPassword(f.ctx, user.Name, ""), fault.NotFound, "")
}

func TestBadAccountsAreRefused(t *testing.T) {
	f := newFixture(t)
	for _, name := range []string{"", "-a", ".a", "a b", "a/b", "aéa", "a\n", "root", "FTP", "Anonymous", strings.Repeat("a", 65)} {
		f.fails(f.AddUser(f.ctx, core.User{Name: core.UserName(name)}, ""), fault.Invalid, "name")
	}
	f.fails(f.AddUser(f.ctx, core.User{Name: "u", Groups: []core.GroupName{"a b"}}, ""), fault.Invalid, "group")
	for _, password := range []string{"a\n", "a\r", "a\x00", strings.Repeat("a", 1025)} {
		f.fails(f.AddUser(f.ctx, core.User{Name: "u"}, password), fault.Invalid, "password")
	}
	f.must(f.AddUser(f.ctx, core.User{Name: core.UserName(strings.Repeat("a", 64))}, strings.Repeat("a", 1024)))
}

// With every turn taken, a login that needs the slow hash can only time out.
func TestOnlyKnownLoginsSkipTheHash(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		f.must(f.AddUser(f.ctx, core.User{Name: "u"}, "right"))
		f.must(f.AddUser(f.ctx, core.User{Name: "mapped"}, ""))
		f.must(f.login("u", "right"))
		refused := map[core.UserName]string{"u": "wrong", "unknown": "right", "mapped": ""}
		for name, password := range refused {
			f.fails(f.login(name, password), fault.Unauthenticated, "wrong user name or password")
		}
		for range maxHashing {
			f.hasher.hashing <- struct{}{}
		}
		f.must(f.login("u", "right"))
		for name, password := range refused {
			ctx, cancel := context.WithTimeout(f.ctx, time.Second)
			_, err := f.Authenticate(ctx, name, password)
			cancel()
			f.equal(err, context.DeadlineExceeded)
		}
	})
}

func TestWaitingLoginSeesRemoval(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		f.must(f.AddUser(f.ctx, core.User{Name: "u"}, "right"))
		for range maxHashing {
			f.hasher.hashing <- struct{}{}
		}
		result := make(chan error)
		go func() { result <- f.login("u", "right") }()
		synctest.Wait()
		f.must(f.RemoveUser(f.ctx, "u"))
		<-f.hasher.hashing
		f.fails(<-result, fault.Unauthenticated, "")
	})
}

func TestHashNamesItsOwnCosts(t *testing.T) {
	h := newHasher()
	fresh, err := h.hash(t.Context(), "p")
	if err != nil || !strings.HasPrefix(string(fresh), "$argon2id$v=19$m=19456,t=2,p=1$") {
		t.Errorf("%q, %v", fresh, err)
	}
	cheap := argonHash{memoryKiB: 64, passes: 1, lanes: 2, salt: random(8), key: make([]byte, 24)}
	cheap.key = cheap.derive("p")
	if match, err := h.verify(t.Context(), cheap.encode(), "p"); !match || err != nil {
		t.Errorf("other costs: %v, %v", match, err)
	}
	for from, to := range map[string]string{"t=2": "t=0", "p=1$": "p=0$", "m=19456": "m=99999999", "argon2id": "argon2i", "$m": "$$m"} {
		bad := passwordHash(strings.Replace(string(fresh), from, to, 1))
		if match, err := h.verify(t.Context(), bad, "p"); match || !fault.Is(err, fault.Corrupt) {
			t.Errorf("%s: %v, %v", to, match, err)
		}
	}
}

func TestRememberedLoginsAreBounded(t *testing.T) {
	h := newHasher()
	for range maxRemembered + 10 {
		h.remember(loginDigest(random(len(loginDigest{}))))
	}
	if len(h.accepted) != maxRemembered {
		t.Errorf("%d are remembered", len(h.accepted))
	}
}
