package durable

import (
	"testing"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

func TestClaim(t *testing.T) {
	ctx, ours, place, empty := t.Context(), core.ClusterID{1}, newPlace(t), newPlace(t)
	id, err := Claim(ctx, place, ours, "")
	must(t, err)
	for _, known := range []string{"", id} {
		if again, err := Claim(ctx, place, ours, known); again != id || err != nil {
			t.Errorf("Claim knowing %q = %q, %v; want %q", known, again, err, id)
		}
	}
	refused := func(what string, kind fault.Kind) func(string, error) {
		return func(_ string, err error) {
			if !fault.Is(err, kind) {
				t.Errorf("%s: Claim = %v, want %s", what, err, kind)
			}
		}
	}
	refused("another store's place", fault.Conflict)(Claim(ctx, place, core.ClusterID{2}, ""))
	refused("another tier of this store", fault.Conflict)(Claim(ctx, place, ours, "other"))
	refused("an empty place", fault.Conflict)(Claim(ctx, empty, ours, id))
	if _, err := ReadMarker(ctx, empty); !fault.Is(err, fault.NotFound) {
		t.Errorf("a refused place was marked: %v", err)
	}
	put(t, place, markerName, []byte("{"))
	refused("a damaged marker", fault.Corrupt)(Claim(ctx, place, ours, ""))
	must(t, backend.WriteJSON(ctx, place, markerName, Marker{Format: format + 1, Cluster: ours, Tier: id}))
	refused("a newer format", fault.Conflict)(Claim(ctx, place, ours, id))
}
