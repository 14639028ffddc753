package bolt

import (
	"bytes"
	"errors"
	"maps"
	"slices"
	"strings"

	"go.etcd.io/bbolt"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/kv"
)

type reader struct{ bucket *bbolt.Bucket }

func (r reader) Get(key []byte) ([]byte, error) { return r.bucket.Get(key), nil }

func (r reader) Scan(prefix, after []byte, fn func(key, value []byte) error) error {
	return r.merge(prefix, after, nil, fn)
}

// write is a change to one key. A nil value deletes it.
type write struct{ key, value []byte }

// merge scans the bucket as if the writes, which are sorted and within the
// scan's bounds, had been applied to it.
func (r reader) merge(prefix, after []byte, writes []write, fn func(key, value []byte) error) error {
	start := prefix
	if bytes.Compare(after, prefix) > 0 {
		start = after
	}
	cursor := r.bucket.Cursor()
	key, value := cursor.Seek(start)
	if key != nil && bytes.Equal(key, after) {
		key, value = cursor.Next()
	}
	for {
		stored := key != nil && bytes.HasPrefix(key, prefix)
		next := write{key, value}
		if len(writes) > 0 && (!stored || bytes.Compare(writes[0].key, key) <= 0) {
			next, writes = writes[0], writes[1:]
		} else if !stored {
			return nil
		}
		if bytes.Equal(next.key, key) {
			key, value = cursor.Next()
		}
		if next.value == nil {
			continue
		}
		if err := fn(next.key, next.value); errors.Is(err, kv.ErrStop) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

// overlay holds back one update's writes until it has succeeded, so that a
// failure does not spoil the transaction that it shares with others.
type overlay struct {
	base   reader
	writes map[string][]byte
}

func newOverlay(bucket *bbolt.Bucket) overlay {
	return overlay{base: reader{bucket}, writes: map[string][]byte{}}
}

func (o overlay) Get(key []byte) ([]byte, error) {
	if value, ok := o.writes[string(key)]; ok {
		return value, nil
	}
	return o.base.Get(key)
}

func (o overlay) Scan(prefix, after []byte, fn func(key, value []byte) error) error {
	var writes []write
	for key, value := range o.writes {
		if strings.HasPrefix(key, string(prefix)) && key > string(after) {
			writes = append(writes, write{[]byte(key), value})
		}
	}
	slices.SortFunc(writes, func(a, b write) int { return bytes.Compare(a.key, b.key) })
	return o.base.merge(prefix, after, writes, fn)
}

func (o overlay) Put(key, value []byte) error {
	if len(key) == 0 || len(key) > kv.MaxKey || len(value) > bbolt.MaxValueSize {
		return fault.New(fault.Invalid, "a metadata key takes 1 to %d bytes, and a value under 2 GiB", kv.MaxKey)
	}
	o.writes[string(key)] = append([]byte{}, value...)
	return nil
}

func (o overlay) Delete(key []byte) error {
	if len(key) > 0 {
		o.writes[string(key)] = nil
	}
	return nil
}

// apply goes in key order, in which bbolt inserts fastest.
func (o overlay) apply() error {
	for _, key := range slices.Sorted(maps.Keys(o.writes)) {
		var err error
		if value := o.writes[key]; value == nil {
			err = o.base.bucket.Delete([]byte(key))
		} else {
			err = o.base.bucket.Put([]byte(key), value)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
