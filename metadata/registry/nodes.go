package registry

import (
	"context"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/fault"
	"github.com/gleaner-grid/gleaner/metadata/kv"
)

const maxNodeName = 255

// Node is a benefactor that has joined.
type Node struct {
	ID       core.NodeID `json:"id"`
	Name     string      `json:"name"`
	Joined   time.Time   `json:"joined"`
	Departed bool        `json:"departed,omitempty"` // absent beyond the grace period
}

func nodeKey(id core.NodeID) string { return nodePrefix + id.String() }

// PutNode adds a node, or replaces the one with its id.
func (r *Registry) PutNode(ctx context.Context, node Node) error {
	if len(node.Name) > maxNodeName {
		return fault.New(fault.Invalid, "a benefactor's name may be at most %d bytes long", maxNodeName)
	}
	return r.store.Update(ctx, func(t kv.Txn) error { return put(t, nodeKey(node.ID), node) })
}

// Nodes returns all nodes, in order of id.
func (r *Registry) Nodes(ctx context.Context) ([]Node, error) {
	var nodes []Node
	err := r.store.View(ctx, func(s kv.Reader) error {
		return each(s, nodePrefix, func(_ string, node Node) error {
			nodes = append(nodes, node)
			return nil
		})
	})
	if err != nil {
		return nil, err
	}
	return nodes, nil
}

// RemoveNode forgets a node. It may be called again.
func (r *Registry) RemoveNode(ctx context.Context, id core.NodeID) error {
	return r.store.Update(ctx, func(t kv.Txn) error { return t.Delete([]byte(nodeKey(id))) })
}
