package registry

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strings"
	"time"

	"github.com/gleaner-grid/gleaner/internal/auth"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/kv"
)

const (
	// removalPrefix and a name is the key of a removalRecord.
	removalPrefix = "r/removed/"

	maxName   = 64
	maxGroups = 1024
	nameRule  = "1 to 64 letters, digits, dots, hyphens and underscores, and does not begin with a dot or a hyphen"
)

// Account is a user who is on record.
type Account struct {
	core.User
	Created time.Time
}

type userRecord struct {
	Name     core.UserName    `json:"name"`
	Groups   []core.GroupName `json:"groups,omitempty"`
	Admin    bool             `json:"admin,omitempty"`
	ReadOnly bool             `json:"read_only,omitempty"`
	Created  time.Time        `json:"created"`
	Hash     passwordHash     `json:"hash,omitempty"`
	// Changed lets a merge tell which of two copies is the later.
	Changed time.Time `json:"changed,omitzero"`
}

func newUserRecord(a Account, hash passwordHash) userRecord {
	return userRecord{Name: a.Name, Groups: a.Groups, Admin: a.Admin, ReadOnly: a.ReadOnly, Created: a.Created.UTC(), Hash: hash}
}

func (u userRecord) account() Account {
	return Account{User: core.User{Name: u.Name, Groups: u.Groups, Admin: u.Admin, ReadOnly: u.ReadOnly}, Created: u.Created}
}

// forLogin stamps the password with a digest of its hash, whose salt is new each time.
func (u userRecord) forLogin() auth.Account {
	digest := sha256.Sum256([]byte(u.Hash))
	return auth.Account{User: u.account().User, Stamp: auth.PasswordStamp(hex.EncodeToString(digest[:16]))}
}

// removalRecord keeps the grid-mapfile from bringing a removed name back as a plain user.
type removalRecord struct {
	Removed time.Time `json:"removed"`
}

func removalKey(name core.UserName) string { return removalPrefix + string(name) }

func userKey(name core.UserName) string { return userPrefix + string(name) }

func validName(name string) bool {
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-"
	return name != "" && len(name) <= maxName && name[0] != '-' && name[0] != '.' && strings.Trim(name, allowed) == ""
}

func checkUser(u core.User) error {
	name := string(u.Name)
	switch {
	case !validName(name):
		return fault.New(fault.Invalid, "a user's name is %s", nameRule)
	case slices.Contains([]string{string(core.Anonymous), "ftp", "root"}, strings.ToLower(name)):
		return fault.New(fault.Invalid, "the name %q is reserved; choose another", name)
	case len(u.Groups) > maxGroups:
		return fault.New(fault.Limit, "a user may be in at most %d groups", maxGroups)
	case slices.ContainsFunc(u.Groups, func(g core.GroupName) bool { return !validName(string(g)) }):
		return fault.New(fault.Invalid, "a group's name is %s", nameRule)
	}
	return nil
}

func loadUser(r kv.Reader, name core.UserName) (userRecord, error) {
	u, found, err := get[userRecord](r, userKey(name))
	if err == nil && !found {
		err = fault.New(fault.NotFound, "there is no user %.64q", name)
	}
	return u, err
}

func (r *Registry) readUser(ctx context.Context, name core.UserName) (u userRecord, err error) {
	err = r.store.View(ctx, func(s kv.Reader) (err error) {
		u, err = loadUser(s, name)
		return err
	})
	return u, err
}

// Current implements auth.Accounts. It comes before every request, so it reads
// locally: what the request then does in the store proves that this server leads.
func (r *Registry) Current(ctx context.Context, name core.UserName) (auth.Account, error) {
	u, err := r.readUser(kv.WithLocalReads(ctx), name)
	if fault.Is(err, fault.NotFound) {
		err = errRemoved()
	}
	return u.forLogin(), err
}

func errRemoved() error { return fault.New(fault.Unauthenticated, "your account has been removed") }

// Mapped returns who a name is when something else has vouched for it: the
// account of that name, or a plain user if it has never had one. It reads as Current does.
func (r *Registry) Mapped(ctx context.Context, name core.UserName) (account auth.Account, err error) {
	err = r.store.View(kv.WithLocalReads(ctx), func(s kv.Reader) error {
		u, found, err := get[userRecord](s, userKey(name))
		if err != nil || found {
			account = u.forLogin()
			return err
		}
		account.Name = name
		_, removed, err := get[removalRecord](s, removalKey(name))
		if removed {
			return errRemoved()
		}
		return err
	})
	return account, err
}

// FirstUser adds an account unless it has done so before, and reports whether it did.
func (r *Registry) FirstUser(ctx context.Context, user core.User, password string) (added bool, err error) {
	const key = "r/first-user"
	var done bool
	err = r.store.View(ctx, func(s kv.Reader) error {
		_, done, err = get[core.UserName](s, key)
		return err
	})
	if err != nil || done {
		return false, err
	}
	if err = r.AddUser(ctx, user, password); fault.Is(err, fault.Exists) { // but its password was never shown
		err = r.SetPassword(ctx, user.Name, password)
	}
	if err != nil {
		return false, err
	}
	return true, r.store.Update(ctx, func(t kv.Txn) error { return put(t, key, user.Name) })
}

// AddUser makes an account. With an empty password it has no password login.
func (r *Registry) AddUser(ctx context.Context, user core.User, password string) error {
	if err := checkUser(user); err != nil {
		return err
	}
	hash, err := r.hasher.hash(ctx, password)
	if err != nil {
		return err
	}
	return r.store.Update(ctx, func(t kv.Txn) error {
		if _, found, err := get[userRecord](t, userKey(user.Name)); err != nil {
			return err
		} else if found {
			return fault.New(fault.Exists, "the user %q exists already; choose another name", user.Name)
		}
		if err := t.Delete([]byte(removalKey(user.Name))); err != nil {
			return err
		}
		return put(t, userKey(user.Name), newUserRecord(Account{User: user, Created: r.now()}, hash))
	})
}

// SetPassword ends the old password at once. An empty one ends password login.
func (r *Registry) SetPassword(ctx context.Context, name core.UserName, password string) error {
	hash, err := r.hasher.hash(ctx, password)
	if err != nil {
		return err
	}
	return r.store.Update(ctx, func(t kv.Txn) error {
		u, err := loadUser(t, name)
		if err != nil {
			return err
		}
		u.Hash, u.Changed = hash, r.now().UTC()
		return put(t, userKey(name), u)
	})
}

// UpdateUser stores what change makes of an account, which keeps its name.
// change runs inside a transaction, perhaps more than once.
func (r *Registry) UpdateUser(ctx context.Context, name core.UserName, change func(*Account) error) error {
	return r.store.Update(ctx, func(t kv.Txn) error {
		u, err := loadUser(t, name)
		if err != nil {
			return err
		}
		account := u.account()
		if err := change(&account); err != nil {
			return err
		}
		if account.Name != name {
			return fault.New(fault.Invalid, "a user cannot be renamed; add another")
		}
		if err := checkUser(account.User); err != nil {
			return err
		}
		u = newUserRecord(account, u.Hash)
		u.Changed = r.now().UTC()
		return put(t, userKey(name), u)
	})
}

// RemoveUser ends an account, and every login under its name until it is added
// again. Its files keep its name as their owner.
func (r *Registry) RemoveUser(ctx context.Context, name core.UserName) error {
	return r.store.Update(ctx, func(t kv.Txn) error {
		if _, err := loadUser(t, name); fault.Is(err, fault.NotFound) {
			return fault.New(fault.NotFound, "there is no user %.64q; to shut out a grid user who has no account, remove the line from the grid-mapfile", name)
		} else if err != nil {
			return err
		}
		if err := put(t, removalKey(name), removalRecord{r.now().UTC()}); err != nil {
			return err
		}
		return t.Delete([]byte(userKey(name)))
	})
}

// User returns an account, or fault.NotFound.
func (r *Registry) User(ctx context.Context, name core.UserName) (Account, error) {
	u, err := r.readUser(ctx, name)
	return u.account(), err
}

// Users returns all accounts, in order of name.
func (r *Registry) Users(ctx context.Context) ([]Account, error) {
	var accounts []Account
	err := r.store.View(ctx, func(s kv.Reader) error {
		return each(s, userPrefix, func(_ string, u userRecord) error {
			accounts = append(accounts, u.account())
			return nil
		})
	})
	if err != nil {
		return nil, err
	}
	return accounts, nil
}

// Authenticate returns the user whose password this is. A wrong password, an
// unknown name and an account with no password get the same
// fault.Unauthenticated, after the same work.
func (r *Registry) Authenticate(ctx context.Context, name core.UserName, password string) (auth.Account, error) {
	before, err := r.readUser(ctx, name)
	if err != nil && !fault.Is(err, fault.NotFound) {
		return auth.Account{}, err
	}
	match, err := r.hasher.verify(ctx, before.Hash, password)
	if err != nil {
		return auth.Account{}, err
	}
	// The account may have changed while this login waited for its turn.
	after, err := r.readUser(ctx, name)
	if err != nil && !fault.Is(err, fault.NotFound) {
		return auth.Account{}, err
	}
	if !match || after.Hash != before.Hash {
		return auth.Account{}, fault.New(fault.Unauthenticated, "wrong user name or password")
	}
	return after.forLogin(), nil
}
