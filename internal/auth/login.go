package auth

import (
	"context"
	"net/netip"

	"github.com/gleaner-grid/gleaner/internal/auth/throttle"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/security/gsi"
)

// PasswordStamp differs each time that a password is set, even to the same
// one, and tells nothing of the password.
type PasswordStamp string

// Account is a user as the store has it on record.
type Account struct {
	core.User
	Stamp PasswordStamp
}

// Accounts knows the users. Each method refuses with fault.Unauthenticated.
type Accounts interface {
	Authenticate(ctx context.Context, name core.UserName, password string) (Account, error)
	// Current returns an account as it is now.
	Current(ctx context.Context, name core.UserName) (Account, error)
	// Mapped returns who a name from the grid-mapfile is. It needs no account,
	// but is refused if its account was removed.
	Mapped(ctx context.Context, name core.UserName) (Account, error)
}

// Authenticator logs users in. It is safe for concurrent use.
type Authenticator struct {
	Accounts Accounts
	// Throttle is shared by all the doors of a server.
	Throttle *throttle.Logins
	// Site, Anonymous and OperatorSecret are nil where those logins are not offered.
	Site      *gsi.Site
	Anonymous *core.User
	// OperatorSecret returns the secret that is in force, whose bearer acts as Operator.
	OperatorSecret func() string
	Operator       core.User
}

// Credential is what a client shows. Each kind is a type of this package.
type Credential interface {
	// accept does what is needed only once, such as checking a password or a signature.
	accept(ctx context.Context, a *Authenticator, client netip.Addr) (checker, error)
}

// checker returns whom an accepted credential stands for now.
type checker func(context.Context) (Principal, error)

// Login is a credential that was accepted. It keeps no password, and is safe for concurrent use.
type Login struct{ check checker }

// Login refuses with fault.Unauthenticated.
func (a *Authenticator) Login(ctx context.Context, client netip.Addr, c Credential) (*Login, Principal, error) {
	check, err := c.accept(ctx, a, client)
	if err != nil {
		return nil, Principal{}, err
	}
	principal, err := check(ctx)
	if err != nil {
		return nil, Principal{}, err
	}
	return &Login{check}, principal, nil
}

// Check returns the principal with the rights that it has now. With
// fault.Unauthenticated the login has ended. Any other error means that the
// accounts are out of reach, and that only this request should be refused.
func (l *Login) Check(ctx context.Context) (Principal, error) { return l.check(ctx) }
