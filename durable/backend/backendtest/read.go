package backendtest

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

func roundTrip(t *testing.T, b backend.Backend) {
	const name = "deep/er/object"
	for seed, size := range []core.Bytes{1, 64 * core.KiB, 16 * core.MiB, Large, 0} {
		Put(t, b, name, uint64(seed), size)
		WantKind(t, "Sweep", b.Sweep(t.Context()), "")
		Holds(t, b, name, uint64(seed), size)
		got, err := b.Stat(t.Context(), name)
		if err != nil || got.Name != name || got.Size != size || time.Since(got.ModTime).Abs() > time.Hour {
			t.Errorf("Stat after a Put of %d bytes: %+v, %v", size, got, err)
		}
	}
}

func ranges(t *testing.T, b backend.Backend) {
	const size = 1000
	Put(t, b, "o", 1, size)
	for _, c := range []struct {
		offset, length, want core.Bytes
		kind                 fault.Kind
	}{
		{0, 1, 1, ""}, {0, size, size, ""}, {10, 20, 20, ""}, {size - 1, 1, 1, ""},
		{400, backend.ToEnd, 600, ""}, {size, backend.ToEnd, 0, ""}, {0, 0, 0, ""}, {size, 0, 0, ""},
		{990, 11, 0, fault.Corrupt}, {size, 1, 0, fault.Corrupt},
		{size + 1, 0, 0, fault.Corrupt}, {size + 1, backend.ToEnd, 0, fault.Corrupt},
		{-1, 1, 0, fault.Invalid}, {0, -2, 0, fault.Invalid}, {1 << 62, 1 << 62, 0, fault.Invalid},
	} {
		got, err := Read(t.Context(), b, "o", c.offset, c.length)
		if fault.KindOf(err) != c.kind || err == nil && !bytes.Equal(got, content(1, size)[c.offset:][:c.want]) {
			t.Errorf("%+v: got %d bytes, error %v", c, len(got), err)
		}
	}
}

func absent(t *testing.T, b backend.Backend) {
	ctx := t.Context()
	Put(t, b, "folder/kept", 1, 10)
	Put(t, b, "deleted", 2, 10)
	WantKind(t, "Delete", b.Delete(ctx, "deleted"), "")
	for _, name := range []string{"deleted", "never", "no/folder", "folder/kep", "folder"} {
		_, err := b.Stat(ctx, name)
		WantKind(t, "Stat "+name, err, fault.NotFound)
		for _, length := range []core.Bytes{backend.ToEnd, 0, 1} {
			_, err = Read(ctx, b, name, 0, length)
			WantKind(t, "Get "+name, err, fault.NotFound)
		}
		WantKind(t, "Delete "+name, b.Delete(ctx, name), "")
	}
	Holds(t, b, "folder/kept", 1, 10)
}

func names(t *testing.T, b backend.Backend) {
	ctx := t.Context()
	good := []string{"a b+c", "100%25", "naïve/日本", "q&a=#1;'", "v1.2~x"}
	for seed, name := range good {
		Put(t, b, name, uint64(seed), 10)
		Holds(t, b, name, uint64(seed), 10)
	}
	wantListed(t, b, "", good...)
	for _, name := range []string{"", ".", "../out", "a/../b", "/a", "a/", "a//b", ".incoming/x", `a\b`, "a\nb", "\xff", strings.Repeat("n", 256)} {
		WantKind(t, "Put "+name, b.Put(ctx, name, 1, Synthetic(1, 1)), fault.BadName)
		_, err := Read(ctx, b, name, 0, 1)
		WantKind(t, "Get "+name, err, fault.BadName)
		_, err = b.Stat(ctx, name)
		WantKind(t, "Stat "+name, err, fault.BadName)
		WantKind(t, "Delete "+name, b.Delete(ctx, name), fault.BadName)
	}
}
