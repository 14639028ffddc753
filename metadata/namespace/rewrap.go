package namespace

import (
	"context"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/metadata/namespace/internal/record"
)

// RewrapKeys replaces the key of every encrypted version, in any state, by what
// rewrap makes of it, in bounded transactions. It counts the keys that changed.
// rewrap may see a version more than once, and must not call the namespace.
func (n *Namespace) RewrapKeys(ctx context.Context, rewrap func(core.VersionID, core.WrappedKey) core.WrappedKey) (int, error) {
	return n.sweep(ctx, versionPrefix, func(t *txn, key, value []byte) (bool, error) {
		if len(key) != len(versionKey(core.VersionID{})) { // not a header, but part of a list of chunks
			return false, nil
		}
		var h record.Version
		if err := decode(key, value, &h); err != nil || len(h.GetKey()) == 0 {
			return false, err
		}
		id, old := decodeID(key[len(versionPrefix):]), core.WrappedKey(h.GetKey())
		wrapped := rewrap(id, old)
		if wrapped == old {
			return false, nil
		}
		h.Key = []byte(wrapped)
		return true, t.putHeader(id, &h)
	})
}
