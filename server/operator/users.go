package operator

import (
	"context"

	"github.com/gleaner-grid/gleaner/internal/api"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/metadata/registry"
)

func (o *operator) listUsers(ctx context.Context, _ api.Nothing) ([]api.User, error) {
	accounts, err := o.Registry.Users(ctx)
	users := make([]api.User, len(accounts))
	for i, a := range accounts {
		users[i] = api.User{Name: a.Name, Groups: append([]core.GroupName{}, a.Groups...), Admin: a.Admin, ReadOnly: a.ReadOnly, Created: a.Created}
	}
	return users, err
}

func setIfGiven[T any](field, given *T) {
	if given != nil {
		*field = *given
	}
}

func apply(change api.UserChange, user *core.User) {
	setIfGiven(&user.Groups, change.Groups)
	setIfGiven(&user.Admin, change.Admin)
	setIfGiven(&user.ReadOnly, change.ReadOnly)
}

func (o *operator) addUser(ctx context.Context, change api.UserChange) (api.Nothing, error) {
	user, password := core.User{Name: change.Name}, ""
	apply(change, &user)
	setIfGiven(&password, change.Password)
	return api.Nothing{}, o.Registry.AddUser(ctx, user, password)
}

func (o *operator) changeUser(ctx context.Context, change api.UserChange) (api.Nothing, error) {
	err := o.Registry.UpdateUser(ctx, change.Name, func(a *registry.Account) error {
		apply(change, &a.User)
		return nil
	})
	if err == nil && change.Password != nil {
		err = o.Registry.SetPassword(ctx, change.Name, *change.Password)
	}
	return api.Nothing{}, err
}

func (o *operator) removeUser(ctx context.Context, change api.UserChange) (api.Nothing, error) {
	return api.Nothing{}, o.Registry.RemoveUser(ctx, change.Name)
}
