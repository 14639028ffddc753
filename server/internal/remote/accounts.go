package remote

import (
	"context"

	"github.com/gleaner-grid/gleaner/internal/auth"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
)

// This file has both ends of auth.Accounts.

func toAccount(user *wire.User, err error) (auth.Account, error) {
	return auth.Account{User: user.Core(), Stamp: auth.PasswordStamp(user.GetPasswordStamp())}, err
}

func (s *Server) account(ctx context.Context, r *wire.AccountRequest, find func(context.Context, core.UserName) (auth.Account, error)) (*wire.User, error) {
	return serve(ctx, s, func(*frontEnd) (*wire.User, error) {
		account, err := find(ctx, core.UserName(r.GetName()))
		user := wire.FromUser(account.User)
		user.PasswordStamp = string(account.Stamp)
		return user, err
	})
}

func (c *Client) Authenticate(ctx context.Context, name core.UserName, password string) (auth.Account, error) {
	return toAccount(c.rpc.Authenticate(ctx, &wire.AccountRequest{Name: []byte(name), Password: []byte(password)}))
}

func (s *Server) Authenticate(ctx context.Context, r *wire.AccountRequest) (*wire.User, error) {
	return s.account(ctx, r, func(ctx context.Context, name core.UserName) (auth.Account, error) {
		return s.opts.Accounts.Authenticate(ctx, name, string(r.GetPassword()))
	})
}

func (c *Client) Current(ctx context.Context, name core.UserName) (auth.Account, error) {
	return toAccount(c.rpc.Current(ctx, &wire.AccountRequest{Name: []byte(name)}))
}

func (s *Server) Current(ctx context.Context, r *wire.AccountRequest) (*wire.User, error) {
	return s.account(ctx, r, s.opts.Accounts.Current)
}

func (c *Client) Mapped(ctx context.Context, name core.UserName) (auth.Account, error) {
	return toAccount(c.rpc.Mapped(ctx, &wire.AccountRequest{Name: []byte(name)}))
}

func (s *Server) Mapped(ctx context.Context, r *wire.AccountRequest) (*wire.User, error) {
	return s.account(ctx, r, s.opts.Accounts.Mapped)
}
