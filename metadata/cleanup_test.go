package metadata

import (
	"context"
	"slices"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// To the server, a clock that jumps ahead is no different from time that passes.
func TestAnUploadIsHeldByLeaseAndNotByAge(t *testing.T) {
	if testing.Short() {
		t.Skip("it simulates days of background work, which takes longer than all the other tests here")
	}
	for name, resumed := range map[string]bool{"new": false, "resumed": true} {
		t.Run(name, func(t *testing.T) {
			withRig(t, func(r *rig) {
				intent, rest := replacing(), "abcdefghijkl"
				if resumed {
					r.must(r.interrupt("/f", intent, rest[:8]))
					r.pass(pendingLife - quiet)
					intent, rest = resuming(8), rest[8:]
				}
				u, err := r.begin("/f", intent, rest)
				r.must(err)
				r.pass(pendingLife + pendingLife/8)
				r.must(u.Commit(r.ctx))
				r.pass(quiet)
				r.wantFile("abcdefghijkl")
			})
		})
	}
}

// brokenListing shows one object, and then ends as told.
type brokenListing struct {
	tier
	object core.DurableCopy
	end    error
}

func (b brokenListing) Objects(_ context.Context, visit func(core.DurableCopy, core.Bytes)) error {
	visit(b.object, 1)
	return b.end
}

func TestAScanThatBreaksOffDeletesNothing(t *testing.T) {
	withRig(t, func(r *rig) {
		r.pass(quiet)
		orphan := core.DurableCopy{Object: "data/00/" + r.newVersionID().String()}
		r.locked(func() { r.objects[orphan.Object] = "orphan" })
		r.stop()
		r.stop = func() {}

		r.opts.Tier = brokenListing{tier{r.storage}, orphan, fault.New(fault.Unavailable, "cut off")}
		if _, err := r.FindOrphans(r.ctx, true); err == nil || !slices.Equal(r.durable(), []string{"orphan"}) {
			t.Errorf("after half a scan the tier has %q: %v", r.durable(), err)
		}
		r.opts.Tier = brokenListing{tier{r.storage}, orphan, nil}
		if _, err := r.FindOrphans(r.ctx, true); err != nil || len(r.durable()) > 0 {
			t.Errorf("after a whole scan the tier has %q: %v", r.durable(), err)
		}
	})
}
