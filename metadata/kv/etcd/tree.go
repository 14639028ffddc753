package etcd

import (
	"errors"
	"strings"

	"github.com/google/btree"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/kv"
)

// item is a key and its value, which is never nil.
type item struct {
	key   string
	value []byte
}

// tree's clones share their nodes until one is changed.
type tree = btree.BTreeG[item]

func newTree() *tree {
	const degree = 16
	return btree.NewG(degree, func(a, b item) bool { return a.key < b.key })
}

type reader struct{ tree *tree }

func (r reader) Get(key []byte) ([]byte, error) {
	found, _ := r.tree.Get(item{key: string(key)})
	return found.value, nil
}

func (r reader) Scan(prefix, after []byte, fn func(key, value []byte) error) (err error) {
	r.tree.AscendGreaterOrEqual(item{key: max(string(prefix), string(after)+"\x00")}, func(next item) bool {
		if !strings.HasPrefix(next.key, string(prefix)) {
			return false
		}
		err = fn([]byte(next.key), next.value)
		return err == nil
	})
	if errors.Is(err, kv.ErrStop) {
		return nil
	}
	return err
}

// txn is one update's transaction. It changes its own clone of the tree.
type txn struct {
	tree    *tree
	touched []string
}

func (t *txn) Get(key []byte) ([]byte, error) { return reader{t.tree}.Get(key) }

func (t *txn) Scan(prefix, after []byte, fn func(key, value []byte) error) error {
	return reader{t.tree.Clone()}.Scan(prefix, after, fn)
}

func (t *txn) Put(key, value []byte) error {
	if len(key) == 0 || len(key) > kv.MaxKey {
		return fault.New(fault.Invalid, "a metadata key takes 1 to %d bytes", kv.MaxKey)
	}
	added := item{string(key), append([]byte{}, value...)}
	t.tree.ReplaceOrInsert(added)
	t.touched = append(t.touched, added.key)
	return nil
}

func (t *txn) Delete(key []byte) error {
	if gone, found := t.tree.Delete(item{key: string(key)}); found {
		t.touched = append(t.touched, gone.key)
	}
	return nil
}
