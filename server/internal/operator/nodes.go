package operator

import (
	"context"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
)

func (o *operator) changeNode(ctx context.Context, change api.NodeChange) (reply api.NodeChanged, err error) {
	id, err := o.findNode(ctx, change.Node)
	if err != nil {
		return reply, err
	}
	switch change.Action {
	case api.Drain, api.Undrain:
		err = o.Metadata.Drain(ctx, id, change.Action == api.Drain)
	case api.Forget:
		err = o.Metadata.Forget(ctx, id)
	case api.Revoke:
		reply, err = o.revoke(ctx, id)
	default:
		err = fault.New(fault.Invalid, "the actions are drain, undrain, forget and revoke")
	}
	if err == nil {
		o.Log.Info().Stringer("node", id).Str("action", string(change.Action)).Msg("operator's order")
	}
	return reply, err
}

func (o *operator) revoke(ctx context.Context, id core.NodeID) (api.NodeChanged, error) {
	revocation, err := o.Registry.RevokeNode(ctx, id)
	if err != nil {
		return api.NodeChanged{}, err
	}
	o.logCancelled(revocation.Cancelled)
	return api.NodeChanged{CancelledTokens: describeJoinTokens(revocation.Cancelled), TokenUnknown: revocation.TokenUnknown}, o.Expel(ctx, id)
}

func (o *operator) findNode(ctx context.Context, text string) (core.NodeID, error) {
	nodes, err := o.Registry.Nodes(ctx)
	if err != nil {
		return core.NodeID{}, err
	}
	var found core.NodeID
	var named []string
	for _, n := range nodes {
		if strings.EqualFold(n.ID.String(), text) {
			return n.ID, nil
		} else if n.Name == text && !n.Revoked {
			found, named = n.ID, append(named, n.ID.String())
		}
	}
	switch len(named) {
	case 0:
		return found, fault.New(fault.NotFound, "no benefactor has that name or id; `gleaner node list` shows them")
	case 1:
		return found, nil
	}
	return found, fault.New(fault.Invalid, "several benefactors have that name; give one of the ids %s", strings.Join(named, ", "))
}
