package fleet

import (
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
)

func TestTimeSpentLoadingIsNotHeldAgainstBenefactors(t *testing.T) {
	simulate(t, func(w *world) {
		w.Expect(core.NodeID{9}, "known", false)
		w.pass(2 * max(settleTime, w.opts.Grace))
		w.start(0)
		w.pass(settleTime - time.Second)
		if w.Ready() || w.Status().Nodes[0].Departed {
			t.Fatal("the fleet gave up on a benefactor that had no chance to connect")
		}
		w.pass(2 * time.Second)
		if !w.Ready() {
			t.Fatal("the fleet still waits after settleTime")
		}
	})
}

func TestUnheardBenefactorIsAwaitedWhileOthersArrive(t *testing.T) {
	simulate(t, func(w *world) {
		w.opts.Grace = 0
		for i := range byte(3) {
			w.Expect(core.NodeID{9, i}, "known", false)
		}
		w.start(0)
		for i := range byte(2) {
			w.pass(settleTime - time.Second)
			p, err := w.Connect(Hello{ID: core.NodeID{9, i}, Name: "returned"}, nil)
			w.must(err)
			p.Inventory(nil, true)
		}
		w.pass(settleTime - time.Second)
		if w.Status().Nodes[0].Departed {
			t.Fatal("the last benefactor was given up while others were arriving")
		}
		w.pass(2 * time.Second)
		if !w.Status().Nodes[0].Departed {
			t.Fatal("the last benefactor is still awaited after the others have come")
		}
	})
}
