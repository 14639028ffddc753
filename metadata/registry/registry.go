// Package registry keeps who belongs to the store: its own identity and eras,
// accounts, join secrets and benefactors. It knows nothing of files, nor of
// who is online.
package registry

import (
	"context"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/metadata/kv"
)

// format numbers the layout of keys and records.
const format = 1

// The key space. Every value but the format's is JSON.
const (
	formatKey  = "r/format"
	clusterKey = "r/cluster"
	eraPrefix  = "r/era/"  // the era, in hexadecimal
	userPrefix = "r/user/" // the name
	joinPrefix = "r/join/" // the secret's SHA-256, in hexadecimal
	nodePrefix = "r/node/" // the id, in hexadecimal
)

type clusterRecord struct {
	ID      core.ClusterID `json:"id"`
	Created time.Time      `json:"created"`
}

type eraRecord struct {
	Era   core.Era  `json:"era"`
	Began time.Time `json:"began"`
	// Ended is the namespace's last change in the era.
	Ended *core.Change `json:"ended,omitempty"`
	// Incomplete tells that the era was still under way at the end of the journal
	// or backup from which this metadata was recovered.
	Incomplete bool `json:"cut,omitempty"`
}

// Registry is safe for concurrent use.
type Registry struct {
	store   kv.Store
	now     func() time.Time
	cluster core.ClusterID
	era     core.Era
	hasher  *hasher

	mu   sync.Mutex
	eras map[core.Era]eraRecord
}

// Open begins a new era, and at first use makes the cluster's id. A nil now is
// time.Now. The caller still owns the store.
func Open(ctx context.Context, store kv.Store, now func() time.Time) (*Registry, error) {
	if now == nil {
		now = time.Now
	}
	r := &Registry{store: store, now: now, hasher: newHasher()}
	err := store.Update(ctx, func(t kv.Txn) error {
		if err := r.identify(t); err != nil {
			return err
		}
		return r.beginEra(t)
	})
	if err != nil {
		return nil, err
	}
	return r, nil
}

func (r *Registry) identify(t kv.Txn) error {
	fresh, err := kv.ClaimFormat(t, formatKey, format)
	if err != nil {
		return err
	}
	if fresh {
		r.cluster = core.NewClusterID()
		return put(t, clusterKey, clusterRecord{ID: r.cluster, Created: r.now().UTC()})
	}
	cluster, found, err := get[clusterRecord](t, clusterKey)
	if err == nil && !found {
		err = damaged(clusterKey)
	}
	r.cluster = cluster.ID
	return err
}

func (r *Registry) beginEra(t kv.Txn) error {
	r.eras = map[core.Era]eraRecord{}
	err := each(t, eraPrefix, func(_ string, e eraRecord) error {
		r.eras[e.Era] = e
		return nil
	})
	if err != nil {
		return err
	}
	for r.era = core.NewEra(); r.KnowsEra(r.era); {
		r.era = core.NewEra()
	}
	r.eras[r.era] = eraRecord{Era: r.era, Began: r.now().UTC()}
	return put(t, eraPrefix+r.era.String(), r.eras[r.era])
}

// Cluster returns the id that the store has for life.
func (r *Registry) Cluster() core.ClusterID { return r.cluster }

// Era returns the era that Open began.
func (r *Registry) Era() core.Era { return r.era }
