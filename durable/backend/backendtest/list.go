package backendtest

import (
	"context"
	"fmt"
	"slices"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

func wantListed(t *testing.T, b backend.Backend, prefix string, want ...string) {
	t.Helper()
	var got []string
	err := b.List(t.Context(), prefix, func(o backend.Object) error {
		got = append(got, o.Name)
		return nil
	})
	slices.Sort(got)
	if err != nil || !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		t.Errorf("List %q: got %d names %.30q, error %v; want %d", prefix, len(got), got[:min(len(got), 10)], err, len(want))
	}
}

func list(t *testing.T, b backend.Backend) {
	wantListed(t, b, "")
	all := []string{"a/one", "a/other/deep", "a/two", "ab", "b"}
	for _, name := range all {
		Put(t, b, name, 1, 7)
	}
	wantListed(t, b, "", all...)
	wantListed(t, b, "a", all[:4]...)
	wantListed(t, b, "a/", all[:3]...)
	wantListed(t, b, "a/o", all[:2]...)
	wantListed(t, b, "b", "b")
	wantListed(t, b, "b/")
	wantListed(t, b, "none/at/all")

	WantKind(t, "List that deletes", b.List(t.Context(), "a/", func(o backend.Object) error {
		if o.Size != 7 || o.ModTime.IsZero() {
			t.Errorf("listed %+v", o)
		}
		return b.Delete(t.Context(), o.Name)
	}), "")
	wantListed(t, b, "", "ab", "b")
}

func longList(t *testing.T, b backend.Backend) {
	all := make([]string, 1030) // more than a page
	var group errgroup.Group
	group.SetLimit(8)
	for i := range all {
		all[i] = fmt.Sprint("many/", i)
		group.Go(func() error { return b.Put(t.Context(), all[i], 0, Synthetic(1, 0)) })
	}
	WantKind(t, "Put", group.Wait(), "")
	wantListed(t, b, "many/", all...)
}

func interruptedList(t *testing.T, b backend.Backend) {
	Put(t, b, "a", 1, 1)
	Put(t, b, "b", 1, 1)
	calls := 0
	WantKind(t, "List with a failing fn", b.List(t.Context(), "", func(backend.Object) error {
		calls++
		return fault.New(fault.Conflict, "fn's own error")
	}), fault.Conflict)
	if calls != 1 {
		t.Errorf("fn was called %d times", calls)
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	for _, when := range []string{"halfway", "beforehand"} {
		WantKind(t, "List cancelled "+when, b.List(ctx, "", func(backend.Object) error {
			cancel()
			return nil
		}), fault.Interrupted)
	}
}
