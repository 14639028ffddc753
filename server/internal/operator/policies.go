package operator

import (
	"context"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

func resolve(p api.Path) (core.Path, error) { return core.Root.Resolve(string(p)) }

func (o *operator) getPolicy(ctx context.Context, r api.PathRequest) (api.Policy, error) {
	p, err := resolve(r.Path)
	if err != nil {
		return api.Policy{}, err
	}
	entry, err := o.Metadata.Stat(ctx, namespace.Operator(), p)
	if err != nil {
		return api.Policy{}, err
	}
	inForce, err := o.Metadata.InForce(ctx, p)
	return api.Policy{Path: api.Path(p), Set: entry.Policy, InForce: inForce}, err
}

func (o *operator) listPolicies(ctx context.Context, _ api.Nothing) (api.List[api.Policy], error) {
	list := api.NewList[api.Policy]()
	err := o.Metadata.Walk(ctx, core.Root, func(v namespace.Visit) error {
		if v.Path == core.Root || v.Policy != (core.Policy{Pinned: v.Policy.Pinned}) {
			list.Add(api.Policy{Path: api.Path(v.Path), Set: v.Policy, InForce: v.InForce.Under(o.Metadata.DefaultPolicy())})
		}
		return nil
	})
	return list, err
}

func (o *operator) setPolicy(ctx context.Context, change api.PolicyChange) (api.Policy, error) {
	p, err := resolve(change.Path)
	if err == nil {
		err = o.Metadata.ChangePolicy(ctx, p, func(policy *core.Policy) {
			if change.Clear {
				*policy = core.Policy{Pinned: policy.Pinned}
			}
			if change.Write != nil && *change.Write != core.Scratch {
				policy.Lifetime = 0
			}
			setIfGiven(&policy.Replicas, change.Replicas)
			setIfGiven(&policy.Width, change.Width)
			setIfGiven(&policy.Striping, change.Striping)
			setIfGiven(&policy.Erasure, change.Erasure)
			setIfGiven(&policy.Encrypt, change.Encrypt)
			setIfGiven(&policy.Imports, change.Imports)
			setIfGiven(&policy.Write, change.Write)
			setIfGiven(&policy.Lifetime, change.Lifetime)
		})
	}
	if fault.Is(err, fault.NotFound) {
		err = fault.New(fault.NotFound, "there is no such directory in the store; its owner makes it first, with any client")
	}
	if err != nil {
		return api.Policy{}, err
	}
	return o.getPolicy(ctx, api.PathRequest{Path: change.Path})
}

func (o *operator) setPin(ctx context.Context, change api.PinChange) (api.Pin, error) {
	p, err := resolve(change.Path)
	if err == nil {
		err = o.Metadata.ChangePolicy(ctx, p, func(policy *core.Policy) { policy.Pinned = change.Pinned })
	}
	if err != nil {
		return api.Pin{}, err
	}
	return o.getPin(ctx, api.PathRequest{Path: change.Path})
}

func (o *operator) getPin(ctx context.Context, r api.PathRequest) (api.Pin, error) {
	p, err := resolve(r.Path)
	if err != nil {
		return api.Pin{}, err
	}
	pin := api.Pin{Path: api.Path(p)}
	err = o.Metadata.Walk(ctx, p, func(v namespace.Visit) error {
		if v.Path == p {
			pin.Pinned = v.InForce.Pinned
		}
		if !v.IsDir {
			pin.Files, pin.Bytes, pin.Online = pin.Files+1, pin.Bytes+v.Size, pin.Online+o.Metadata.Exposure(v.Version).Online
		}
		return nil
	})
	return pin, err
}

func (o *operator) listPins(ctx context.Context, _ api.Nothing) (api.List[api.Pin], error) {
	list := api.NewList[api.Pin]()
	err := o.Metadata.Walk(ctx, core.Root, func(v namespace.Visit) error {
		if v.Policy.Pinned {
			if pin, err := o.getPin(ctx, api.PathRequest{Path: api.Path(v.Path)}); err == nil { // or it has just gone
				list.Add(pin)
			}
		}
		return ctx.Err()
	})
	return list, err
}
