package metadata

import (
	"crypto/sha256"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/store"
)

func TestAnEmptyFileWhoseObjectIsGoneIsFlushedAgain(t *testing.T) {
	withRig(t, func(r *rig) {
		r.must(r.write("/empty", store.Intent{Kind: store.Replace}, ""))
		r.pass(quiet)
		entry, err := r.Stat(r.ctx, alice(), "/empty")
		r.must(err)
		sum := sha256.Sum256(nil) // which a real tier's flush leaves
		r.must(r.namespace.MarkDurable(r.ctx, entry.Version, *r.fleet.Terms(entry.Version).Durable, core.Digests{SHA256: sum[:]}))
		r.locked(func() { clear(r.objects) })
		_, err = r.Admin().Check(r.ctx, core.Root, ByContent, func(Finding) {})
		r.must(err)
		r.pass(quiet)
		if got := r.Status().Losses; got.LossCounts != (LossCounts{}) || len(r.durable()) != 1 {
			t.Fatalf("the tier has %q, and the losses are %+v", r.durable(), got)
		}
	})
}
