package registry

import (
	"context"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/kv"
)

const maxNodeName = 255

// BuiltInPrefix begins the names of the benefactors inside the server.
const BuiltInPrefix = "built-in-"

// Node is a benefactor that has joined.
type Node struct {
	ID       core.NodeID `json:"id"`
	Name     string      `json:"name"`
	Joined   time.Time   `json:"joined"`
	Departed bool        `json:"departed,omitempty"` // absent beyond the grace period
	Draining bool        `json:"draining,omitempty"` // its replicas are being moved off
	Revoked  bool        `json:"revoked,omitempty"`  // its certificate is no longer taken
	// MayRejoin lets it join under this id once more, after a recovery.
	MayRejoin bool `json:"may_rejoin,omitempty"`
}

func nodeKey(id core.NodeID) string { return nodePrefix + id.String() }

// PutNode adds a node, or replaces the one with its id.
func (r *Registry) PutNode(ctx context.Context, node Node) error {
	if len(node.Name) > maxNodeName {
		return fault.New(fault.Invalid, "a benefactor's name may be at most %d bytes long", maxNodeName)
	}
	return r.store.Update(ctx, func(t kv.Txn) error { return put(t, nodeKey(node.ID), node) })
}

// Node returns one node, or fault.NotFound.
func (r *Registry) Node(ctx context.Context, id core.NodeID) (node Node, err error) {
	err = r.store.View(ctx, func(s kv.Reader) error {
		node, err = getNode(s, id)
		return err
	})
	return node, err
}

func getNode(s kv.Reader, id core.NodeID) (Node, error) {
	node, found, err := get[Node](s, nodeKey(id))
	if err == nil && !found {
		err = fault.New(fault.NotFound, "no benefactor has the id %s", id)
	}
	return node, err
}

// UpdateNode changes a node's record. change may run more than once.
func (r *Registry) UpdateNode(ctx context.Context, id core.NodeID, change func(*Node)) error {
	return r.store.Update(ctx, func(t kv.Txn) error {
		node, err := getNode(t, id)
		if err != nil {
			return err
		}
		change(&node)
		return put(t, nodeKey(id), node)
	})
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
