package auth

import (
	"context"
	"crypto/subtle"
	"net/netip"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// Anonymous is the lack of a credential.
type Anonymous struct{}

func (Anonymous) accept(_ context.Context, a *Authenticator, _ netip.Addr) (checker, error) {
	if a.Anonymous == nil {
		return nil, fault.New(fault.Unauthenticated, "anonymous access is off; give a user and a password")
	}
	return func(context.Context) (Principal, error) { return principalOf(*a.Anonymous), nil }, nil
}

// Password is a user's name and password. The login lasts until the account is removed or gets a new password.
type Password struct {
	Name     core.UserName
	Password string
}

func (p Password) accept(ctx context.Context, a *Authenticator, client netip.Addr) (checker, error) {
	var first Account
	err := a.Throttle.Attempt(ctx, client, func() (err error) {
		first, err = a.Accounts.Authenticate(ctx, p.Name, p.Password)
		return err
	})
	if err != nil {
		return nil, err
	}
	return func(ctx context.Context) (Principal, error) {
		now, err := a.Accounts.Current(ctx, first.Name)
		if err != nil {
			return Principal{}, err
		} else if now.Stamp != first.Stamp {
			return Principal{}, fault.New(fault.Unauthenticated, "your password has been changed; log in with the new one")
		}
		return principalOf(now.User), nil
	}, nil
}

// OperatorSecret is the secret of the operator's token. The login lasts until that is rotated.
type OperatorSecret struct {
	Secret string
	// InPasswordField slows wrong attempts down as it does wrong passwords.
	InPasswordField bool
}

func (o OperatorSecret) accept(ctx context.Context, a *Authenticator, client netip.Addr) (checker, error) {
	check := func(context.Context) (Principal, error) {
		if o.Secret == "" || a.OperatorSecret == nil || subtle.ConstantTimeCompare([]byte(o.Secret), []byte(a.OperatorSecret())) != 1 {
			return Principal{}, fault.New(fault.Unauthenticated, "the operator's token is wrong, or has been rotated; `gleaner token --operator` on the server prints the one in force")
		}
		return Principal{User: a.Operator, Scope: UseFiles | UseDashboard | Operate}, nil
	}
	if !o.InPasswordField {
		return check, nil
	}
	return check, a.Throttle.Attempt(ctx, client, func() error {
		_, err := check(ctx)
		return err
	})
}
