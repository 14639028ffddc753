package registry

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"time"

	"github.com/gleaner-grid/gleaner/internal/fault"
	"github.com/gleaner-grid/gleaner/metadata/kv"
)

const (
	maxJoinSecrets = 4096
	// expiredKept is how long an expired secret is still told from a wrong one,
	// while there is room.
	expiredKept = 30 * 24 * time.Hour
)

type joinRecord struct {
	Expires time.Time `json:"expires"`
}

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
			return fault.New(fault.Limit, "%d join tokens are valid already; use one of them, or wait until one expires", kept)
		}
		return put(t, joinKey(secret), joinRecord{Expires: expires})
	})
	if err != nil {
		return "", time.Time{}, err
	}
	return secret, expires, nil
}

func pruneJoinSecrets(t kv.Txn, expiredBy time.Time) (kept int, err error) {
	err = each(t, joinPrefix, func(key string, j joinRecord) error {
		if j.Expires.After(expiredBy) {
			kept++
			return nil
		}
		return t.Delete([]byte(key))
	})
	return kept, err
}

// CheckJoinSecret is fault.Unauthenticated for a wrong or expired secret.
func (r *Registry) CheckJoinSecret(ctx context.Context, secret string) error {
	return r.store.View(ctx, func(s kv.Reader) error {
		const next = "run `gleaner token` on the server for a new one"
		switch j, found, err := get[joinRecord](s, joinKey(secret)); {
		case err != nil:
			return err
		case !found:
			return fault.New(fault.Unauthenticated, "this server does not know the join token; %s", next)
		case !j.Expires.After(r.now()):
			return fault.New(fault.Unauthenticated, "the join token expired at %s; %s", j.Expires.Format(time.RFC3339), next)
		}
		return nil
	})
}
