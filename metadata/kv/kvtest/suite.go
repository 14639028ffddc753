// Package kvtest checks that a kv.Store keeps the interface's contracts. It
// knows no particular store.
package kvtest

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"strconv"
	"sync"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/kv"
)

// Opener opens the same data each time that it is called.
type Opener func() (kv.Store, error)

// Run runs the suite. fresh prepares an empty store for one test.
func Run(t *testing.T, fresh func(*testing.T) Opener) {
	for name, test := range map[string]func(*testing.T, kv.Store){
		"AgreesWithAMap":      agreesWithAMap,
		"KeyLimits":           keyLimits,
		"PutCopies":           putCopies,
		"WritesDuringScan":    writesDuringScan,
		"ViewIsOneSnapshot":   viewIsOneSnapshot,
		"ConcurrentUpdates":   concurrentUpdates,
		"CancelTellsTheTruth": cancelTellsTheTruth,
		"Closed":              closed,
	} {
		t.Run(name, func(t *testing.T) { test(t, open(t, fresh(t))) })
	}
	t.Run("Reopen", func(t *testing.T) {
		opener := fresh(t)
		s, want := open(t, opener), map[string]string{"a": "1", "empty": ""}
		fill(t, s, want)
		must(t, s.Close())
		expect(t, open(t, opener), want)
	})
}

// reporter is what testing.T and rapid.T share.
type reporter interface {
	Helper()
	Fatalf(format string, args ...any)
	Context() context.Context
}

var errRefused = errors.New("refused by the test")

func must(t reporter, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

func open(t *testing.T, opener Opener) kv.Store {
	s, err := opener()
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

func fill(t reporter, s kv.Store, pairs map[string]string) {
	t.Helper()
	must(t, s.Update(t.Context(), func(txn kv.Txn) (err error) {
		for key, value := range pairs {
			err = errors.Join(err, txn.Put([]byte(key), []byte(value)))
		}
		return err
	}))
}

func contents(r kv.Reader) (map[string]string, error) {
	all := map[string]string{}
	return all, r.Scan(nil, nil, func(key, value []byte) error {
		all[string(key)] = string(value)
		return nil
	})
}

func expect(t reporter, s kv.Store, want map[string]string) {
	t.Helper()
	var got map[string]string
	must(t, s.View(t.Context(), func(r kv.Reader) (err error) {
		got, err = contents(r)
		return err
	}))
	if !maps.Equal(got, want) {
		t.Fatalf("the store holds %q, want %q", got, want)
	}
}

func keyLimits(t *testing.T, s kv.Store) {
	for size, want := range map[int]fault.Kind{0: fault.Invalid, kv.MaxKey: "", kv.MaxKey + 1: fault.Invalid} {
		err := s.Update(t.Context(), func(txn kv.Txn) error { return txn.Put(make([]byte, size), nil) })
		if fault.KindOf(err) != want {
			t.Errorf("a key of %d bytes: %v, want %q", size, err, want)
		}
	}
}

func putCopies(t *testing.T, s kv.Store) {
	must(t, s.Update(t.Context(), func(txn kv.Txn) error {
		buffer := []byte("kv")
		defer clear(buffer)
		return txn.Put(buffer[:1], buffer[1:])
	}))
	expect(t, s, map[string]string{"k": "v"})
}

func writesDuringScan(t *testing.T, s kv.Store) {
	before, after := map[string]string{}, map[string]string{}
	for i := range 50 {
		value := string(bytes.Repeat([]byte{byte(i)}, 500)) // so that they span pages
		before[strconv.Itoa(i)], after[strconv.Itoa(i)+"+"] = value, value
	}
	fill(t, s, before)
	must(t, s.Update(t.Context(), func(txn kv.Txn) error {
		return txn.Scan(nil, nil, func(key, value []byte) error {
			return errors.Join(txn.Delete(key), txn.Put([]byte(string(key)+"+"), value))
		})
	}))
	expect(t, s, after)
}

func viewIsOneSnapshot(t *testing.T, s kv.Store) {
	before := map[string]string{"a": "1"}
	fill(t, s, before)
	begun, written := make(chan struct{}), make(chan struct{})
	var viewer sync.WaitGroup
	defer viewer.Wait()
	defer close(written)
	viewer.Go(func() {
		err := s.View(t.Context(), func(r kv.Reader) error {
			_, first := r.Get([]byte("a"))
			close(begun)
			<-written
			got, err := contents(r)
			if !maps.Equal(got, before) {
				t.Errorf("the view moved on to %q", got)
			}
			return errors.Join(first, err)
		})
		if err != nil {
			t.Error(err)
		}
	})
	<-begun
	fill(t, s, map[string]string{"a": "2", "b": "2"})
}

func increment(txn kv.Txn) error {
	value, err := txn.Get([]byte("n"))
	if err != nil {
		return err
	}
	n, err := strconv.Atoi(string(value))
	return errors.Join(err, txn.Put([]byte("n"), []byte(strconv.Itoa(n+1))))
}

// concurrentUpdates mixes failures among successes, as a shared commit would.
func concurrentUpdates(t *testing.T, s kv.Store) {
	const writers, rounds = 16, 10
	fill(t, s, map[string]string{"n": "0"})
	var wg sync.WaitGroup
	for writer := range writers {
		var outcome error
		if writer%2 == 1 {
			outcome = errRefused
		}
		wg.Go(func() {
			for range rounds {
				err := s.Update(t.Context(), func(txn kv.Txn) error { return errors.Join(increment(txn), outcome) })
				if !errors.Is(err, outcome) {
					t.Errorf("got %v, want %v", err, outcome)
				}
			}
		})
	}
	wg.Wait()
	expect(t, s, map[string]string{"n": strconv.Itoa(writers / 2 * rounds)})
}

func cancelTellsTheTruth(t *testing.T, s kv.Store) {
	fill(t, s, map[string]string{"n": "0"})
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	want := map[string]string{"n": "1"}
	if err := s.Update(ctx, func(txn kv.Txn) error { cancel(); return increment(txn) }); errors.Is(err, context.Canceled) {
		want["n"] = "0"
	} else {
		must(t, err)
	}
	if err := s.Update(ctx, increment); !errors.Is(err, context.Canceled) {
		t.Errorf("Update with an ended context: %v", err)
	}
	if err := s.View(ctx, func(kv.Reader) error { return nil }); !errors.Is(err, context.Canceled) {
		t.Errorf("View with an ended context: %v", err)
	}
	expect(t, s, want)
}

func closed(t *testing.T, s kv.Store) {
	must(t, s.Close())
	if err := s.Update(t.Context(), increment); !fault.Is(err, fault.Unavailable) {
		t.Errorf("Update: %v", err)
	}
	if err := s.View(t.Context(), func(kv.Reader) error { return nil }); !fault.Is(err, fault.Unavailable) {
		t.Errorf("View: %v", err)
	}
}
