package uplink

import (
	"context"

	"github.com/gleaner-grid/gleaner/internal/auth"
	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
)

func named(who core.User, p core.Path) *wire.Named {
	return &wire.Named{Who: wire.FromUser(who), Path: []byte(p)}
}

func (u *Uplink) account(ctx context.Context, ask func(*link) (*wire.User, error)) (auth.Account, error) {
	user, err := call(ctx, u, ask)
	return auth.Account{User: user.Core(), Stamp: auth.PasswordStamp(user.GetPasswordStamp())}, err
}

// Authenticate implements auth.Accounts.
func (u *Uplink) Authenticate(ctx context.Context, name core.UserName, password string) (auth.Account, error) {
	return u.account(ctx, func(l *link) (*wire.User, error) {
		return l.Authenticate(ctx, &wire.AccountRequest{Name: []byte(name), Password: []byte(password)})
	})
}

func (u *Uplink) Current(ctx context.Context, name core.UserName) (auth.Account, error) {
	return u.account(ctx, func(l *link) (*wire.User, error) { return l.Current(ctx, &wire.AccountRequest{Name: []byte(name)}) })
}

func (u *Uplink) Mapped(ctx context.Context, name core.UserName) (auth.Account, error) {
	return u.account(ctx, func(l *link) (*wire.User, error) { return l.Mapped(ctx, &wire.AccountRequest{Name: []byte(name)}) })
}

func (u *Uplink) Stat(ctx context.Context, who core.User, p core.Path) (core.Entry, error) {
	entry, err := call(ctx, u, func(l *link) (*wire.Entry, error) { return l.Stat(ctx, named(who, p)) })
	return entry.Core(), err
}

func (u *Uplink) List(ctx context.Context, who core.User, dir core.Path, after string, limit int) ([]core.Entry, error) {
	page, err := call(ctx, u, func(l *link) (*wire.Entries, error) {
		return l.List(ctx, &wire.ListNamed{Dir: named(who, dir), After: []byte(after), Limit: uint32(limit)})
	})
	return wire.Map(page.GetEntries(), (*wire.Entry).Core), err
}

func (u *Uplink) Length(ctx context.Context, who core.User, p core.Path) (core.Bytes, bool, error) {
	m, err := call(ctx, u, func(l *link) (*wire.Measure, error) { return l.Length(ctx, named(who, p)) })
	return core.Bytes(m.GetLength()), m.GetPartial(), err
}

func (u *Uplink) change(ctx context.Context, do func(*link) (*wire.Done, error)) error {
	_, err := call(ctx, u, do)
	return err
}

func (u *Uplink) Mkdir(ctx context.Context, who core.User, p core.Path) error {
	return u.change(ctx, func(l *link) (*wire.Done, error) { return l.Mkdir(ctx, named(who, p)) })
}

func (u *Uplink) Rmdir(ctx context.Context, who core.User, p core.Path) error {
	return u.change(ctx, func(l *link) (*wire.Done, error) { return l.Rmdir(ctx, named(who, p)) })
}

func (u *Uplink) Delete(ctx context.Context, who core.User, p core.Path) error {
	return u.change(ctx, func(l *link) (*wire.Done, error) { return l.Delete(ctx, named(who, p)) })
}

func (u *Uplink) Rename(ctx context.Context, who core.User, from, to core.Path) error {
	return u.change(ctx, func(l *link) (*wire.Done, error) {
		return l.Rename(ctx, &wire.RenameNamed{From: named(who, from), To: []byte(to)})
	})
}

func (u *Uplink) SetAttributes(ctx context.Context, who core.User, p core.Path, a core.Attributes) error {
	return u.change(ctx, func(l *link) (*wire.Done, error) { return l.SetAttributes(ctx, wire.FromAttributes(named(who, p), a)) })
}

func (u *Uplink) Checksum(ctx context.Context, who core.User, p core.Path, a checksum.Algorithm, part ranges.Range) ([]byte, core.Bytes, error) {
	m, err := call(ctx, u, func(l *link) (*wire.Measure, error) {
		return l.Checksum(ctx, &wire.HashNamed{What: named(who, p), Algorithm: string(a), Part: wire.FromRange(part)})
	})
	return m.GetChecksum(), core.Bytes(m.GetLength()), err
}

func (u *Uplink) Space(ctx context.Context, who core.User) (used, free core.Bytes, err error) {
	room, err := call(ctx, u, func(l *link) (*wire.Room, error) { return l.Space(ctx, wire.FromUser(who)) })
	return core.Bytes(room.GetUsed()), core.Bytes(room.GetFree()), err
}
