package metadata

import (
	"context"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/metadata/registry"
)

// noteDeparture records that a benefactor has departed or returned, so that the next start does not wait for one that is
// long gone.
func (s *Service) noteDeparture(id core.NodeID, departed bool) {
	err := s.opts.Registry.UpdateNode(context.Background(), id, func(n *registry.Node) { n.Departed = departed })
	if err != nil {
		s.opts.Log.Warn().Err(err).Stringer("node", id).Msg("cannot record a benefactor's attendance")
	}
}

// Drain has every replica moved off a benefactor, or calls that off. The order
// outlasts restarts of either.
func (s Admin) Drain(ctx context.Context, id core.NodeID, draining bool) error {
	err := s.opts.Registry.UpdateNode(ctx, id, func(n *registry.Node) { n.Draining = draining })
	if err == nil {
		s.fleet.Drain(id, draining)
	}
	return err
}

// Forget removes an offline benefactor from the store. One that was revoked
// stays in the registry, so that it is still refused.
func (s Admin) Forget(ctx context.Context, id core.NodeID) error {
	node, err := s.opts.Registry.Node(ctx, id)
	if err == nil {
		err = s.fleet.Forget(id)
	}
	if err != nil || node.Revoked {
		return err
	}
	return s.opts.Registry.RemoveNode(ctx, id)
}
