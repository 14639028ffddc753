package registry

import (
	"encoding/json"
	"fmt"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/kv"
)

func damaged(key string) error {
	return fault.Wrap(fault.Corrupt, fmt.Errorf("key %q", key), "a metadata record is damaged; rebuild the metadata with `gleaner recover`, or restore it from a backup")
}

func get[T any](r kv.Reader, key string) (record T, found bool, err error) {
	value, err := r.Get([]byte(key))
	if err != nil || value == nil {
		return record, false, err
	}
	if json.Unmarshal(value, &record) != nil {
		return record, false, damaged(key)
	}
	return record, true, nil
}

func each[T any](r kv.Reader, prefix string, fn func(key string, record T) error) error {
	return r.Scan([]byte(prefix), nil, func(key, value []byte) error {
		var record T
		if json.Unmarshal(value, &record) != nil {
			return damaged(string(key))
		}
		return fn(string(key), record)
	})
}

func put[T any](t kv.Txn, key string, record T) error {
	value, err := json.Marshal(record)
	if err != nil {
		return fault.Wrap(fault.Internal, err, "cannot encode a metadata record")
	}
	return t.Put([]byte(key), value)
}
