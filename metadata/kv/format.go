package kv

import (
	"strconv"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// ClaimFormat checks that the records described by key are in the given
// format. If there is no such key it writes one, and reports a fresh start.
func ClaimFormat(t Txn, key string, format int) (fresh bool, err error) {
	value, err := t.Get([]byte(key))
	if err != nil {
		return false, err
	}
	if value == nil {
		return true, t.Put([]byte(key), []byte(strconv.Itoa(format)))
	}
	switch found, err := strconv.Atoi(string(value)); {
	case err == nil && found == format:
		return false, nil
	case err == nil && found > format:
		return false, fault.New(fault.Unsupported, "the metadata is in format %d and this Gleaner reads format %d; upgrade Gleaner", found, format)
	}
	return false, fault.New(fault.Corrupt, "the metadata's format number is damaged; rebuild the metadata with `gleaner recover`, or restore it from a backup")
}
