package fleet

import (
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/members"
)

func TestTimeSpentLoadingIsNotHeldAgainstBenefactors(t *testing.T) {
	simulate(t, func(w *world) {
		w.Expect(core.NodeID{9}, "known", false)
		w.pass(2 * max(members.StartupWait, w.opts.Grace))
		w.start(0)
		w.pass(members.StartupWait - time.Second)
		if w.Ready() || w.Status().Nodes[0].Departed {
			t.Fatal("the fleet gave up on a benefactor that had no chance to connect")
		}
		w.pass(2 * time.Second)
		if !w.Ready() {
			t.Fatal("the fleet still waits after the startup wait")
		}
	})
}

func TestUnheardBenefactorIsAwaitedWhileOthersArrive(t *testing.T) {
	simulate(t, func(w *world) {
		for i := range byte(3) {
			w.Expect(core.NodeID{9, i}, "known", false)
		}
		w.start(0)
		for i := range byte(2) {
			w.pass(members.StartupWait - time.Second)
			p, err := w.Connect(Hello{ID: core.NodeID{9, i}, Name: "returned"}, nil)
			w.must(err)
			p.Inventory(nil, true)
		}
		w.pass(members.StartupWait - time.Second)
		if w.Status().Nodes[0].Departed {
			t.Fatal("the last benefactor was given up while others were arriving")
		}
		w.pass(2 * time.Second)
		if !w.Status().Nodes[0].Departed {
			t.Fatal("the last benefactor is still awaited after the others have come")
		}
	}, func(_ *world, o *Options) { o.Grace = 0 })
}
