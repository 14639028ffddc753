package registry

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/kv"
)

const (
	// joinUsePrefix and a benefactor's id is the key of a joinUse.
	joinUsePrefix = "r/join-use/"

	maxJoinSecrets = 4096
	// expiredKept is how long an expired secret is still told from a wrong one,
	// while there is room.
	expiredKept = 30 * 24 * time.Hour
)

type joinRecord struct {
	Expires time.Time `json:"expires"`
	// Created is absent from tokens made before their uses were recorded.
	Created   time.Time `json:"created,omitzero"`
	Cancelled time.Time `json:"cancelled,omitzero"`
}

func (j joinRecord) admits(now time.Time) bool { return j.Cancelled.IsZero() && j.Expires.After(now) }

func isCancelledToken(record []byte) bool {
	var j joinRecord
	return json.Unmarshal(record, &j) == nil && !j.Cancelled.IsZero()
}

// joinUse is the token with which a benefactor last joined.
type joinUse struct {
	Node core.NodeID `json:"node"`
	// Token is the key of its joinRecord.
	Token string `json:"token"`
}

func joinUseKey(id core.NodeID) string { return joinUsePrefix + id.String() }

// joinKey can use a fast hash, since a secret has 128 random bits.
func joinKey(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return joinPrefix + hex.EncodeToString(sum[:])
}

// NewJoinSecret returns a secret of letters and digits with which any number
// of benefactors may join until it expires. Only its hash is kept.
func (r *Registry) NewJoinSecret(ctx context.Context, ttl time.Duration) (secret string, expires time.Time, err error) {
	if ttl <= 0 {
		return "", time.Time{}, fault.New(fault.Invalid, "a join token needs a lifetime above zero")
	}
	now := r.now()
	secret, expires = rand.Text(), now.Add(ttl).UTC()
	err = r.store.Update(ctx, func(t kv.Txn) error {
		kept, err := pruneJoinSecrets(t, now.Add(-expiredKept))
		if err == nil && kept >= maxJoinSecrets {
			kept, err = pruneJoinSecrets(t, now)
		}
		if err != nil {
			return err
		}
		if kept >= maxJoinSecrets {
			return fault.New(fault.Limit, "%d join tokens are valid already; use one of them, or cancel some with `gleaner token cancel`", kept)
		}
		return put(t, joinKey(secret), joinRecord{Expires: expires, Created: now.UTC()})
	})
	if err != nil {
		return "", time.Time{}, err
	}
	return secret, expires, nil
}

func pruneJoinSecrets(t kv.Txn, expiredBy time.Time) (kept int, err error) {
	pruned := false
	err = each(t, joinPrefix, func(key string, j joinRecord) error {
		if j.Expires.After(expiredBy) && (j.Cancelled.IsZero() || j.Cancelled.After(expiredBy)) {
			kept++
			return nil
		}
		pruned = true
		return t.Delete([]byte(key))
	})
	if err == nil && pruned {
		err = pruneJoinUses(t)
	}
	return kept, err
}

// pruneJoinUses forgets the uses of which neither the token nor the benefactor
// is on record.
func pruneJoinUses(t kv.Txn) error {
	return each(t, joinUsePrefix, func(key string, use joinUse) error {
		for _, referred := range []string{use.Token, nodeKey(use.Node)} {
			if value, err := t.Get([]byte(referred)); err != nil || value != nil {
				return err
			}
		}
		return t.Delete([]byte(key))
	})
}

// CheckJoinSecret is fault.Unauthenticated for a wrong, cancelled or expired secret.
func (r *Registry) CheckJoinSecret(ctx context.Context, secret string) error {
	return r.store.View(ctx, func(s kv.Reader) error { return r.checkJoinSecret(s, secret) })
}

// UseJoinSecret is CheckJoinSecret, and records that a benefactor joins with the secret.
func (r *Registry) UseJoinSecret(ctx context.Context, secret string, id core.NodeID) error {
	return r.store.Update(ctx, func(t kv.Txn) error {
		if err := r.checkJoinSecret(t, secret); err != nil {
			return err
		}
		return put(t, joinUseKey(id), joinUse{Node: id, Token: joinKey(secret)})
	})
}

func (r *Registry) checkJoinSecret(s kv.Reader, secret string) error {
	const next = "run `gleaner token` on the server for a new one"
	switch j, found, err := get[joinRecord](s, joinKey(secret)); {
	case err != nil:
		return err
	case !found:
		return fault.New(fault.Unauthenticated, "this server does not know the join token; %s", next)
	case !j.Cancelled.IsZero():
		return fault.New(fault.Unauthenticated, "the join token was cancelled at %s; %s", j.Cancelled.Format(time.RFC3339), next)
	case !j.Expires.After(r.now()):
		return fault.New(fault.Unauthenticated, "the join token expired at %s; %s", j.Expires.Format(time.RFC3339), next)
	}
	return nil
}
