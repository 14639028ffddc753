package registry

import (
	"bytes"
	"context"
	"encoding/json"
	"strings"

	"github.com/gleaner-grid/gleaner/metadata/kv"
)

// Export returns what a recovery needs, by key. Join tokens are left out unless they are cancelled;
// passwords are there as their hashes.
func (r *Registry) Export(ctx context.Context) (map[string]json.RawMessage, error) {
	records := map[string]json.RawMessage{}
	return records, r.store.View(ctx, func(s kv.Reader) error {
		return s.Scan([]byte("r/"), nil, func(key, value []byte) error {
			if name := string(key); (!strings.HasPrefix(name, joinPrefix) || isCancelledToken(value)) && !strings.HasPrefix(name, joinUsePrefix) && name != scrubKey {
				records[name] = bytes.Clone(value)
			}
			return nil
		})
	})
}

// Import fills an empty store with what Export returned, for Open. The authority
// was lost with the server, so each benefactor may join once more as itself.
// The built-in ones were lost too.
func Import(ctx context.Context, store kv.Store, records map[string]json.RawMessage) error {
	return store.Update(ctx, func(t kv.Txn) error {
		for key, value := range records {
			err := importRecord(t, key, value)
			if err != nil {
				return err
			}
		}
		return nil
	})
}

func importRecord(t kv.Txn, key string, value json.RawMessage) error {
	if strings.HasPrefix(key, nodePrefix) {
		var node Node
		if json.Unmarshal(value, &node) != nil {
			return damaged(key)
		}
		node.MayRejoin = true
		if strings.HasPrefix(node.Name, BuiltInPrefix) {
			return nil
		}
		return put(t, key, node)
	}
	return t.Put([]byte(key), value)
}
