package metadata

import (
	"maps"
	"slices"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/store"
)

// loseReplicas deletes every replica that holds these bytes.
func (r *rig) loseReplicas(data string) {
	r.locked(func() { maps.DeleteFunc(r.replicas, func(_ replica, held string) bool { return held == data }) })
}

func TestARecheckOutlastsRestartsAndFlushesWhatItCan(t *testing.T) {
	withRig(t, func(r *rig) {
		r.must(r.write("/kept", store.Intent{Kind: store.Replace}, "kept"))
		r.must(r.write("/lost", store.Intent{Kind: store.Replace}, "lost"))
		r.pass(quiet)
		r.flushFails.Store(true)
		r.locked(func() { clear(r.objects) })
		r.must(r.RecheckTier(r.ctx, "it was replaced"))
		r.stop()
		r.loseReplicas("lost")
		r.start()
		r.pass(quiet)
		if got := r.Status().Losses; got.Recheck.Why != "it was replaced" || got.Recheck.Err == nil || got.Flawed > 0 {
			t.Fatalf("while the tier is down: %+v", got)
		}

		r.flushFails.Store(false)
		r.pass(quiet)
		r.restart()
		r.pass(quiet)
		got := r.Status().Losses
		if got.Recheck.Why != "" || got.LossCounts != (LossCounts{Lost: 1}) || got.Named[0].Path != "/lost" || !slices.Equal(r.durable(), []string{"kept"}) {
			t.Fatalf("the tier has %q, and the losses are %+v", r.durable(), got)
		}

		r.must(r.Rename(r.ctx, alice(), "/lost", "/moved"))
		r.pass(quiet)
		if got := r.Status().Losses; got.Named[0].Path != "/moved" {
			t.Fatalf("after a rename: %+v", got)
		}
		r.must(r.Delete(r.ctx, alice(), "/moved"))
		r.pass(trashTime / 2)
		if got := r.Status(); got.Losses.LossCounts != (LossCounts{}) || got.Losses.Unflushable > 0 || got.Backlog > 0 {
			t.Fatalf("after the deletion: %+v", got)
		}
	})
}

func TestOneMissingObjectHasAllLookedAt(t *testing.T) {
	withRig(t, func(r *rig) {
		r.must(r.write("/idle", store.Intent{Kind: store.Replace}, "idle"))
		r.must(r.write("/f", store.Intent{Kind: store.Replace}, "gone"))
		r.pass(quiet)
		r.stop()
		r.locked(func() { clear(r.objects) })
		r.loseReplicas("gone") // so repair turns to its object
		r.start()
		r.pass(quiet)
		if got := r.Status().Losses; got.LossCounts != (LossCounts{Lost: 1}) || !slices.Equal(r.durable(), []string{"idle"}) {
			t.Fatalf("the tier has %q, and the losses are %+v", r.durable(), got)
		}
	})
}
