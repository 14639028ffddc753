package registry

import (
	"context"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/metadata/kv"
)

const (
	witnessPrefix = "r/witness/" // the era, in hexadecimal
	// maxWitnesses bounds the records. One is enough to keep deletion frozen.
	maxWitnesses = 4096
)

// Witness is someone who has seen a change that this metadata lacks.
type Witness struct {
	Who  string    `json:"who"`
	Mark core.Mark `json:"mark"`
}

// AddWitness keeps the furthest mark of each era. The witness itself may forget it, or never come back.
func (r *Registry) AddWitness(ctx context.Context, w Witness) error {
	return r.store.Update(ctx, func(t kv.Txn) error {
		key, count := witnessPrefix+w.Mark.Era.String(), 0
		old, found, err := get[Witness](t, key)
		if err == nil && !found {
			err = t.Scan([]byte(witnessPrefix), nil, func(_, _ []byte) error { count++; return nil })
		}
		if err != nil || count >= maxWitnesses || (found && old.Mark.Change >= w.Mark.Change) {
			return err
		}
		return put(t, key, w)
	})
}

// Witnesses returns those whose marks are still not in this metadata's past, and forgets the others.
func (r *Registry) Witnesses(ctx context.Context) (open []Witness, err error) {
	err = r.store.Update(ctx, func(t kv.Txn) error {
		open = nil
		return each(t, witnessPrefix, func(key string, w Witness) error {
			if r.HasSeen(w.Mark) {
				return t.Delete([]byte(key))
			}
			open = append(open, w)
			return nil
		})
	})
	return open, err
}
