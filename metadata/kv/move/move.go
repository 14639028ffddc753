// Package move copies all of one kv.Store to another, or to a file and back. It
// knows nothing of what the records mean.
package move

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"io"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/kv"
)

// stateKey is there only in a store that must not be served from.
const stateKey = "m/state"

// A store is being filled, or has been left. The move's id follows either word.
const filling, left = "filling ", "left "

// A batch is one transaction. It is about what etcd takes at once.
const batchKeys, batchBytes = 100, 512 << 10

// Source calls fn with each record, in order. fn may not keep what it is given.
type Source func(fn func(key, value []byte) error) error

// Summary identifies a set of records by their count, size and SHA-256.
type Summary struct {
	Records int
	Bytes   core.Bytes
	Sum     [sha256.Size]byte
}

// All is the records of one snapshot of a store.
func All(ctx context.Context, store kv.Store) Source {
	return func(fn func(key, value []byte) error) error {
		return store.View(ctx, func(r kv.Reader) error {
			return r.Scan(nil, nil, func(key, value []byte) error {
				if string(key) == stateKey {
					return nil
				}
				return cmp.Or(ctx.Err(), fn(key, value))
			})
		})
	}
}

func stateOf(ctx context.Context, store kv.Store) (state string, empty bool, err error) {
	err = store.View(ctx, func(r kv.Reader) error {
		value, err := r.Get([]byte(stateKey))
		state, empty = string(value), true
		return cmp.Or(err, r.Scan(nil, nil, func(key, _ []byte) error {
			empty = string(key) == stateKey
			if empty {
				return nil
			}
			return kv.ErrStop
		}))
	})
	return state, empty, err
}

func setState(ctx context.Context, store kv.Store, state string) error {
	return store.Update(ctx, func(t kv.Txn) error {
		if state == "" {
			return t.Delete([]byte(stateKey))
		}
		return t.Put([]byte(stateKey), []byte(state))
	})
}

// Standing says whether a store may be served from.
type Standing uint8

// The standings.
const (
	Empty Standing = iota
	InUse
	Filling
	Left
)

// StandingOf looks at a store.
func StandingOf(ctx context.Context, store kv.Store) (Standing, error) {
	switch state, empty, err := stateOf(ctx, store); {
	case strings.HasPrefix(state, filling):
		return Filling, err
	case state != "":
		return Left, err
	case empty:
		return Empty, err
	default:
		return InUse, err
	}
}

// Leave marks a store as one whose place another has taken.
func Leave(ctx context.Context, store kv.Store) error { return setState(ctx, store, left) }

// Migrate copies the records and compares the copy, marks the source as left,
// and only then opens the destination for use. So at most one of them is ever
// in use, and a second call goes on after a crash. The records stay in the
// source.
func Migrate(ctx context.Context, from, to kv.Store) (Summary, error) {
	source, nothing, fromErr := stateOf(ctx, from)
	target, free, toErr := stateOf(ctx, to)
	if err := cmp.Or(fromErr, toErr); err != nil {
		return Summary{}, err
	}
	id, switched := strings.CutPrefix(source, left)
	switch {
	case switched && target == filling+id:
	case switched && target == "" && !free:
		return Summary{}, fault.New(fault.Exists, "the metadata is there already")
	case source != "" || nothing:
		return Summary{}, fault.New(fault.NotFound, "there is no metadata in use to move; check --dir, --etcd-prefix and --to")
	case target == "" && !free:
		return Summary{}, fault.New(fault.Exists, "the destination holds a store's metadata, and was left alone; choose another --dir or --etcd-prefix")
	default:
		id = rand.Text()
		if err := setState(ctx, to, filling+id); err != nil {
			return Summary{}, err
		}
		if _, err := Fill(ctx, to, All(ctx, from)); err != nil {
			return Summary{}, err
		}
		if err := setState(ctx, from, left+id); err != nil {
			return Summary{}, err
		}
	}
	summary, err := Write(io.Discard, All(ctx, to))
	if err != nil {
		return summary, err
	}
	return summary, setState(ctx, to, "")
}

// Fill replaces a store's records, and reads them back.
func Fill(ctx context.Context, store kv.Store, records Source) (Summary, error) {
	if err := empty(ctx, store); err != nil {
		return Summary{}, err
	}
	var batch [][2][]byte
	size := 0
	flush := func() error {
		defer func() { batch, size = batch[:0], 0 }()
		return store.Update(ctx, func(t kv.Txn) (err error) {
			for _, record := range batch {
				err = cmp.Or(err, t.Put(record[0], record[1]))
			}
			return err
		})
	}
	sent, err := Write(io.Discard, func(count func(key, value []byte) error) error {
		return records(func(key, value []byte) error {
			batch, size = append(batch, [2][]byte{bytes.Clone(key), bytes.Clone(value)}), size+len(key)+len(value)
			if err := count(key, value); err != nil || len(batch) < batchKeys && size < batchBytes {
				return err
			}
			return flush()
		})
	})
	if err != nil {
		return sent, err
	}
	if err := flush(); err != nil {
		return sent, err
	}
	held, err := Write(io.Discard, All(ctx, store))
	if err == nil && held != sent {
		err = fault.New(fault.Corrupt, "the copy differs from its source, which is untouched; try again")
	}
	return sent, err
}

func empty(ctx context.Context, store kv.Store) error {
	for deleted := batchKeys; deleted == batchKeys; {
		err := store.Update(ctx, func(t kv.Txn) error {
			deleted = 0
			return t.Scan(nil, nil, func(key, _ []byte) error {
				if string(key) == stateKey {
					return nil
				} else if deleted == batchKeys {
					return kv.ErrStop
				}
				deleted++
				return t.Delete(key)
			})
		})
		if err != nil {
			return err
		}
	}
	return nil
}
