package backendtest

import (
	"hash/crc32"
	"sync"
	"testing"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// ifConditional runs a test on the back ends that have conditional writes.
func ifConditional(test func(*testing.T, backend.Conditional)) func(*testing.T, backend.Backend) {
	return func(t *testing.T, b backend.Backend) {
		if conditional, ok := b.(backend.Conditional); ok {
			test(t, conditional)
		}
	}
}

// TagOf returns the tag of an object that must exist.
func TagOf(t *testing.T, b backend.Backend, name string) backend.Tag {
	t.Helper()
	object, err := b.Stat(t.Context(), name)
	if err != nil || object.Tag == backend.Absent {
		t.Fatalf("Stat %q: got tag %q, error %v", name, object.Tag, err)
	}
	return object.Tag
}

// Conditions checks PutIf, for one writer at a time, on an object of this size.
func Conditions(t *testing.T, b backend.Conditional, size core.Bytes) {
	t.Helper()
	putIf := func(seed uint64, tag backend.Tag) error {
		return b.PutIf(t.Context(), "new/o", size, Synthetic(seed, size), tag)
	}
	WantKind(t, "creating", putIf(1, backend.Absent), "")
	first := TagOf(t, b, "new/o")
	WantKind(t, "creating again", putIf(2, backend.Absent), fault.Conflict)
	Holds(t, b, "new/o", 1, size)

	WantKind(t, "replacing", putIf(3, first), "")
	WantKind(t, "replacing by an old tag", putIf(4, first), fault.Conflict)
	Holds(t, b, "new/o", 3, size)

	second := TagOf(t, b, "new/o")
	Put(t, b, "new/o", 5, size)
	WantKind(t, "replacing after a plain Put", putIf(6, second), fault.Conflict)

	third := TagOf(t, b, "new/o")
	WantKind(t, "Delete", b.Delete(t.Context(), "new/o"), "")
	WantKind(t, "replacing what is gone", putIf(7, third), fault.Conflict)
	wantListed(t, b, "new/")
}

func conditions(t *testing.T, b backend.Conditional) { Conditions(t, b, 100) }

// conditionHoldsAtTheEnd lets another writer in while the source is being read.
func conditionHoldsAtTheEnd(t *testing.T, b backend.Conditional) {
	for _, size := range []core.Bytes{100, Large} {
		Put(t, b, "o", 1, 100)
		err := b.PutIf(t.Context(), "o", size, endingWith(size, func() { Put(t, b, "o", 3, 100) }), TagOf(t, b, "o"))
		WantKind(t, "PutIf", err, fault.Conflict)
		Holds(t, b, "o", 3, 100)
	}
	WantKind(t, "a large PutIf", b.PutIf(t.Context(), "o", Large, Synthetic(4, Large), TagOf(t, b, "o")), "")
	Holds(t, b, "o", 4, Large)
}

func oneRacerWins(t *testing.T, b backend.Conditional) {
	tag := backend.Absent
	for round := range uint64(3) {
		errs := make([]error, 8)
		var wg sync.WaitGroup
		for i := range errs {
			wg.Go(func() { errs[i] = b.PutIf(t.Context(), "o", 100, Synthetic(10*round+uint64(i), 100), tag) })
		}
		wg.Wait()
		winners := 0
		for i, err := range errs {
			if err != nil {
				WantKind(t, "a loser", err, fault.Conflict)
				continue
			}
			winners++
			Holds(t, b, "o", 10*round+uint64(i), 100)
		}
		if winners != 1 {
			t.Fatalf("%d writers won with tag %q", winners, tag)
		}
		tag = TagOf(t, b, "o")
	}
}

// CRC32C returns the checksum of what Put stores for that seed and size.
func CRC32C(seed uint64, size core.Bytes) uint32 {
	return crc32.Checksum(content(seed, size), crc32.MakeTable(crc32.Castagnoli))
}

func anyChecksumIsOfTheWhole(t *testing.T, b backend.Backend) {
	for _, size := range []core.Bytes{0, Large, 100} {
		Put(t, b, "o", 1, size)
		object, err := b.Stat(t.Context(), "o")
		if want := CRC32C(1, size); err != nil || object.CRC32C != nil && *object.CRC32C != want {
			t.Errorf("%d bytes with CRC32C %08x: got %+v, error %v", size, want, object, err)
		}
	}
}
