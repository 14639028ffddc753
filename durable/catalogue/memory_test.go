package catalogue

import (
	"bytes"
	"context"
	"io"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/kv"
)

// table is a map that serves as metadata, and as the objects of a shelf.
type table struct {
	mu   sync.Mutex
	rows rows
}

type rows map[string][]byte

func (t *table) copy() rows {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := rows{}
	maps.Copy(now, t.rows)
	return now
}

func (t *table) View(_ context.Context, fn func(kv.Reader) error) error { return fn(t.copy()) }
func (t *table) Close() error                                           { return nil }

func (t *table) Update(_ context.Context, fn func(kv.Txn) error) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	next := rows{}
	maps.Copy(next, t.rows)
	err := fn(next)
	if err == nil {
		t.rows = next
	}
	return err
}

func (r rows) Get(key []byte) ([]byte, error) { return r[string(key)], nil }
func (r rows) Put(key, value []byte) error    { r[string(key)] = append([]byte{}, value...); return nil }
func (r rows) Delete(key []byte) error        { delete(r, string(key)); return nil }

func (r rows) Scan(prefix, after []byte, fn func(key, value []byte) error) error {
	then := maps.Clone(r)
	for _, key := range slices.Sorted(maps.Keys(then)) {
		if strings.HasPrefix(key, string(prefix)) && key > string(after) {
			if err := fn([]byte(key), then[key]); err == kv.ErrStop { //nolint:errorlint // it is never wrapped
				return nil
			} else if err != nil {
				return err
			}
		}
	}
	return nil
}

// shelf is a back end in memory. gate is asked before each call, and again after each change.
type shelf struct {
	backend.Backend // for Stat and Sweep, which the journal does not use
	objects         *table
	unlisted        bool
	gate            func() error
}

func (s shelf) String() string { return "the shelf" }

func (s shelf) change(ctx context.Context, fn func(kv.Txn) error) error {
	if err := s.gate(); err != nil {
		return err
	}
	if err := s.objects.Update(ctx, fn); err != nil {
		return err
	}
	return s.gate()
}

func (s shelf) Put(ctx context.Context, name string, _ core.Bytes, src backend.Source) error {
	body, err := src(ctx)
	if err != nil {
		return err
	}
	content, err := io.ReadAll(body)
	if err != nil {
		return err
	}
	return s.change(ctx, func(t kv.Txn) error { return t.Put([]byte(name), content) })
}

func (s shelf) Delete(ctx context.Context, name string) error {
	return s.change(ctx, func(t kv.Txn) error { return t.Delete([]byte(name)) })
}

func (s shelf) Get(_ context.Context, name string, _, _ core.Bytes) (io.ReadCloser, error) {
	if err := s.gate(); err != nil {
		return nil, err
	}
	content, found := s.objects.copy()[name]
	if !found {
		return nil, fault.New(fault.NotFound, "there is no %s", name)
	}
	return io.NopCloser(bytes.NewReader(content)), nil
}

func (s shelf) List(_ context.Context, prefix string, fn func(backend.Object) error) error {
	if s.unlisted {
		return fault.New(fault.Unsupported, "it cannot be listed")
	}
	if err := s.gate(); err != nil {
		return err
	}
	return s.objects.copy().Scan([]byte(prefix), nil, func(name, content []byte) error {
		return fn(backend.Object{Name: string(name), Size: core.Bytes(len(content))})
	})
}
