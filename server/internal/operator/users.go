package operator

import (
	"context"
	"maps"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/metadata/registry"
)

func (o *operator) listUsers(ctx context.Context, _ api.Nothing) ([]api.User, error) {
	accounts, err := o.Registry.Users(ctx)
	if err != nil {
		return nil, err
	}
	usages, err := o.Metadata.Usages(ctx)
	byName := map[core.UserName]registry.Account{}
	for name := range usages {
		byName[name] = registry.Account{}
	}
	for _, a := range accounts {
		byName[a.Name] = a
	}
	users := []api.User{}
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		a := byName[name]
		users = append(users, api.User{
			Name: name, Groups: append([]core.GroupName{}, a.Groups...), Admin: a.Admin, ReadOnly: a.ReadOnly,
			Created: a.Created, Used: usages[name].Used, Quota: usages[name].Quota,
		})
	}
	return users, err
}

func (o *operator) setQuota(ctx context.Context, change api.UserChange) error {
	if change.Quota == nil {
		return nil
	}
	return o.Metadata.SetQuota(ctx, change.Name, *change.Quota)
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
	if err := o.Registry.AddUser(ctx, user, password); err != nil {
		return api.Nothing{}, err
	}
	return api.Nothing{}, o.setQuota(ctx, change)
}

func (o *operator) changeUser(ctx context.Context, change api.UserChange) (api.Nothing, error) {
	if change.Quota != nil && change == (api.UserChange{Name: change.Name, Quota: change.Quota}) {
		return api.Nothing{}, o.setQuota(ctx, change)
	}
	err := o.Registry.UpdateUser(ctx, change.Name, func(a *registry.Account) error {
		apply(change, &a.User)
		return nil
	})
	if err == nil {
		err = o.setQuota(ctx, change)
	}
	if err == nil && change.Password != nil {
		err = o.Registry.SetPassword(ctx, change.Name, *change.Password)
	}
	return api.Nothing{}, err
}

func (o *operator) removeUser(ctx context.Context, change api.UserChange) (api.Nothing, error) {
	return api.Nothing{}, o.Registry.RemoveUser(ctx, change.Name)
}
