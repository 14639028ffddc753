package registry

import (
	"bytes"
	"context"
	"encoding/json"
	"strings"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/kv"
)

// History is how far one copy of the metadata got in each of its eras.
type History struct {
	cluster core.ClusterID
	eras    map[core.Era]eraRecord
}

// EndHistory ends any era that was under way in a store that no server uses. at is the
// namespace's last change. cut tells that the era may have gone on elsewhere.
func EndHistory(ctx context.Context, store kv.Store, at core.Change, cut bool) (h History, err error) {
	err = store.Update(ctx, func(t kv.Txn) error {
		cluster, _, err := get[clusterRecord](t, clusterKey)
		if err != nil {
			return err
		}
		h = History{cluster: cluster.ID, eras: map[core.Era]eraRecord{}}
		return each(t, eraPrefix, func(key string, e eraRecord) error {
			if e.Ended != nil {
				h.eras[e.Era] = e
				return nil
			}
			e.Ended, e.Cut = &at, e.Cut || cut
			h.eras[e.Era] = e
			return put(t, key, e)
		})
	})
	return h, err
}

// Ahead reports whether h saw changes in the era that other did not.
func (h History) Ahead(other History, era core.Era) bool {
	ours, known := h.eras[era]
	theirs, shared := other.eras[era]
	return known && (!shared || *ours.Ended > *theirs.Ended)
}

// Parted returns when h began its first era that other lacks. It reports false if there is none.
func (h History) Parted(other History) (first time.Time, found bool) {
	for era, e := range h.eras {
		if _, shared := other.eras[era]; !shared && (!found || e.Began.Before(first)) {
			first, found = e.Began, true
		}
	}
	return first, found
}

// SameStore reports whether both are copies of one store's metadata.
func (h History) SameStore(other History) bool { return h.cluster == other.cluster }

// Merge adds the records of one copy to another, whose own records win. Both
// histories must have been ended. It returns the accounts that were not carried
// over as they are: a change to one cannot be told from its state before the copies parted.
func Merge(ctx context.Context, into, from kv.Store, intoHistory, fromHistory History) (differing []core.UserName, err error) {
	parted, hasParted := fromHistory.Parted(intoHistory)
	err = from.View(ctx, func(source kv.Reader) error {
		return into.Update(ctx, func(t kv.Txn) error {
			differing = nil
			return source.Scan([]byte("r/"), nil, func(key, value []byte) error {
				held, err := t.Get(key)
				if err != nil || bytes.Equal(held, value) {
					return err
				}
				take := held == nil
				switch name := string(key); {
				case strings.HasPrefix(name, eraPrefix):
					take, err = eraIsFuller(name, value, intoHistory, fromHistory)
				case strings.HasPrefix(name, nodePrefix):
					// An older benefactor that the other copy lacks was forgotten there.
					var node Node
					take = json.Unmarshal(value, &node) == nil && (node.Revoked || (take && hasParted && !node.Joined.Before(parted)))
				case strings.HasPrefix(name, userPrefix):
					// An older account that the other copy lacks was removed there.
					var user userRecord
					take = take && json.Unmarshal(value, &user) == nil && hasParted && !user.Created.Before(parted)
					if !take {
						differing = append(differing, core.UserName(name[len(userPrefix):]))
					}
				case name == masterKey && held != nil:
					err = fault.New(fault.Conflict, "the two copies have different master keys, and cannot be merged; serve each in turn, and copy the files across")
				}
				if err != nil || !take {
					return err
				}
				return t.Put(bytes.Clone(key), bytes.Clone(value))
			})
		})
	})
	return differing, err
}

func eraIsFuller(key string, value []byte, into, from History) (bool, error) {
	var e eraRecord
	if json.Unmarshal(value, &e) != nil {
		return false, damaged(key)
	}
	return from.Ahead(into, e.Era) || (!into.Ahead(from, e.Era) && !e.Cut), nil
}
