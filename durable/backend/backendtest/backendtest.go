// Package backendtest holds every back end to the contract in package backend.
package backendtest

import (
	"bytes"
	"context"
	"io"
	"testing"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// Large is a size that every back end stores in more than one part, if it has parts.
const Large = 33*core.MiB + 7

// Run runs the conformance suite. open returns a new, empty store.
func Run(t *testing.T, open func(*testing.T) backend.Backend) {
	for name, test := range map[string]func(*testing.T, backend.Backend){
		"RoundTrip":               roundTrip,
		"Ranges":                  ranges,
		"Absent":                  absent,
		"Names":                   names,
		"FailedPutKeepsTheOld":    failedPutKeepsTheOld,
		"UnfinishedPutIsUnseen":   unfinishedPutIsUnseen,
		"ConcurrentPutsStayWhole": concurrentPutsStayWhole,
		"MemoryStaysSmall":        memoryStaysSmall,
		"Conditions":              ifConditional(conditions),
		"ConditionHoldsAtTheEnd":  ifConditional(conditionHoldsAtTheEnd),
		"OneRacerWins":            ifConditional(oneRacerWins),
		"AnyChecksumIsOfTheWhole": anyChecksumIsOfTheWhole,
		"List":                    list,
		"LongList":                longList,
		"InterruptedList":         interruptedList,
	} {
		t.Run(name, func(t *testing.T) { test(t, open(t)) })
	}
}

// Synthetic returns a source of seeded random bytes.
func Synthetic(seed uint64, size core.Bytes) backend.Source {
	return from(func(context.Context) io.Reader { return testbed.Synthetic(seed, size) })
}

func from(open func(context.Context) io.Reader) backend.Source {
	return func(ctx context.Context) (io.ReadCloser, error) { return io.NopCloser(open(ctx)), nil }
}

// Put stores synthetic bytes, or ends the test.
func Put(t *testing.T, b backend.Backend, name string, seed uint64, size core.Bytes) {
	t.Helper()
	if err := b.Put(t.Context(), name, size, Synthetic(seed, size)); err != nil {
		t.Fatalf("Put %q: %v", name, err)
	}
}

// Read returns a range of an object.
func Read(ctx context.Context, b backend.Backend, name string, offset, length core.Bytes) ([]byte, error) {
	r, err := b.Get(ctx, name, offset, length)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	return io.ReadAll(r)
}

// Holds fails the test unless the object is what Put stores for that seed and size.
func Holds(t *testing.T, b backend.Backend, name string, seed uint64, size core.Bytes) {
	t.Helper()
	got, err := Read(t.Context(), b, name, 0, backend.ToEnd)
	if err != nil || !bytes.Equal(got, content(seed, size)) {
		t.Errorf("%q is not the %d bytes of seed %d: got %d bytes, error %v", name, size, seed, len(got), err)
	}
}

// WantKind fails the test unless err has that kind, which is "" for no error.
func WantKind(t *testing.T, what string, err error, want fault.Kind) {
	t.Helper()
	if got := fault.KindOf(err); got != want {
		t.Errorf("%s: got kind %q (%v), want %q", what, got, err, want)
	}
}

// Outage checks that every method reports an outage, and never an absent object.
// It returns Stat's error.
func Outage(t *testing.T, b backend.Backend, name string) error {
	t.Helper()
	ctx := t.Context()
	WantKind(t, "Put", b.Put(ctx, name, 1, Synthetic(1, 1)), fault.Unavailable)
	_, err := Read(ctx, b, name, 0, 1)
	WantKind(t, "Get", err, fault.Unavailable)
	WantKind(t, "Delete", b.Delete(ctx, name), fault.Unavailable)
	for _, prefix := range []string{"", name} {
		WantKind(t, "List", b.List(ctx, prefix, func(backend.Object) error { return nil }), fault.Unavailable)
	}
	WantKind(t, "Sweep", b.Sweep(ctx), fault.Unavailable)
	_, err = b.Stat(ctx, name)
	WantKind(t, "Stat", err, fault.Unavailable)
	return err
}

func content(seed uint64, size core.Bytes) []byte {
	data := make([]byte, size)
	_, _ = io.ReadFull(testbed.Synthetic(seed, size), data) // the generator cannot fail
	return data
}
