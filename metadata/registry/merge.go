package registry

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"strings"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/metadata/kv"
)

// History is how far one copy of the metadata got in each of its eras.
type History struct {
	cluster core.ClusterID
	eras    map[core.Era]eraRecord
}

// EndHistory ends any era that was under way in a store that no server uses. at is the
// namespace's last change. incomplete tells that the era may have gone on elsewhere.
func EndHistory(ctx context.Context, store kv.Store, at core.Change, incomplete bool) (h History, err error) {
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
			e.Ended, e.Incomplete = &at, e.Incomplete || incomplete
			h.eras[e.Era] = e
			return put(t, key, e)
		})
	})
	return h, err
}

// Ahead reports whether h may have seen changes in the era that other did not.
func (h History) Ahead(other History, era core.Era) bool {
	ours, known := h.eras[era]
	theirs, shared := other.eras[era]
	// An era that a thaw adopted has no real end on record, so its end cannot be
	// compared.
	return known && (!shared || *theirs.Ended == adopted || (*ours.Ended != adopted && *ours.Ended > *theirs.Ended))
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

// Merged is what an operator should know of a Merge.
type Merged struct {
	// Overruled are the accounts that both copies changed, where the change in
	// into was later and so was kept.
	Overruled []core.UserName
	// NewOperatorToken tells that each copy had a different operator's token, so
	// a new one replaces both.
	NewOperatorToken bool
}

// Merge adds the records of one copy to another. Access that either has taken away
// stays away, the later change to an account wins, and otherwise into's records do.
// Both histories must have been ended.
func Merge(ctx context.Context, into, from kv.Store, intoHistory, fromHistory History) (result Merged, err error) {
	parted, hasParted := fromHistory.Parted(intoHistory)
	err = from.View(ctx, func(source kv.Reader) error {
		return into.Update(ctx, func(t kv.Txn) error {
			m := &merger{from: source, into: t, sinceParting: func(at time.Time) bool { return hasParted && !at.Before(parted) }}
			err := source.Scan([]byte("r/"), nil, func(key, value []byte) error { return m.record(string(key), value) })
			result = m.result
			return err
		})
	})
	return result, err
}

type merger struct {
	from         kv.Reader
	into         kv.Txn
	sinceParting func(time.Time) bool
	result       Merged
}

func (m *merger) record(key string, value []byte) error {
	held, err := m.into.Get([]byte(key))
	if err != nil || bytes.Equal(held, value) {
		return err
	}
	take := held == nil
	switch {
	case strings.HasPrefix(key, eraPrefix) && held != nil:
		var ours, theirs eraRecord
		if json.Unmarshal(value, &ours) != nil || json.Unmarshal(held, &theirs) != nil {
			return damaged(key)
		}
		take = *ours.Ended > *theirs.Ended || (*ours.Ended == *theirs.Ended && !ours.Incomplete)
	case strings.HasPrefix(key, nodePrefix):
		// An older benefactor that the other copy lacks was forgotten there.
		var node Node
		take = json.Unmarshal(value, &node) == nil && (node.Revoked || (take && m.sinceParting(node.Joined)))
	case strings.HasPrefix(key, joinPrefix):
		take = take || isCancelledToken(value)
	case strings.HasPrefix(key, userPrefix), strings.HasPrefix(key, removalPrefix):
		take, err = m.account(core.UserName(key[strings.LastIndexByte(key, '/')+1:]))
	case key == operatorSaltKey && held != nil:
		m.result.NewOperatorToken = true
		return put(m.into, key, OperatorSalt(rand.Text()))
	case key == keyRotationKey: // the merge wraps each key that it copies anew
		take = false
	}
	if err != nil || !take {
		return err
	}
	return m.into.Put([]byte(key), value)
}

// account reports whether from's record of an account is the later one, and if
// so deletes into's.
func (m *merger) account(name core.UserName) (take bool, err error) {
	ours, oursErr := lastChanged(m.from, name)
	theirs, theirsErr := lastChanged(m.into, name)
	switch err := cmp.Or(oursErr, theirsErr); {
	case err != nil:
		return false, err
	case theirs.IsZero(): // an older account was removed there, by a Gleaner that kept no record of that
		removal, err := m.from.Get([]byte(removalKey(name)))
		return removal != nil || m.sinceParting(ours), err
	case ours.After(theirs):
		return true, cmp.Or(m.into.Delete([]byte(userKey(name))), m.into.Delete([]byte(removalKey(name))))
	case m.sinceParting(ours):
		m.result.Overruled = append(m.result.Overruled, name)
	}
	return false, nil
}

// lastChanged returns when an account was made, changed or removed, or zero if there is no record of it.
func lastChanged(s kv.Reader, name core.UserName) (time.Time, error) {
	if user, found, err := get[userRecord](s, userKey(name)); found || err != nil {
		return cmp.Or(user.Changed, user.Created), err
	}
	removal, _, err := get[removalRecord](s, removalKey(name))
	return removal.Removed, err
}

// MasterKeyIDOf is Registry.MasterKeyID for a store that no server uses.
func MasterKeyIDOf(ctx context.Context, store kv.Store) (string, error) {
	return Value[string]{store, masterKey}.Get(ctx)
}
