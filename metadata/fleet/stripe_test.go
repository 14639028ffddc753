package fleet

import (
	"net/netip"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// shares uploads one chunk at a time, each taking as long as its desk's speed
// in MiB/s says, and returns how many went to each desk. The first desk is on
// the client's machine if atHome is set.
func (w *world) shares(striping core.Striping, chunks int, atHome bool, speeds ...int) []int {
	plan := DraftPlan{ID: w.nextID(thisEra()), Replicas: 1, Width: len(speeds), ChunkSize: chunkSize, Striping: striping, Client: netip.MustParseAddr("192.0.2.1")}
	if atHome {
		w.loop.Do(func() { w.members.Nodes[w.desks[0].id].Host = plan.Client.String() })
	}
	d, err := w.BeginDraft(w.t.Context(), plan)
	w.must(err)
	w.t.Cleanup(d.Release)
	counts := make([]int, len(speeds))
	for i := range chunks {
		id, targets, err := d.Place(core.Library(), core.Chunk{Offset: core.Bytes(i) * chunkSize, Length: chunkSize})
		w.must(err)
		node := targets[0].Node
		counts[node[0]-1]++
		time.Sleep(time.Second / time.Duration(speeds[node[0]-1]))
		w.desk(node).write(id, true)
		_, _, err = d.Stored(core.Library(), id, []core.NodeID{node}, nil)
		w.must(err)
	}
	return counts
}

func (w *world) wantShares(got []int, want ...int) {
	w.t.Helper()
	for i := range want {
		if got[i] < want[i]-1 || got[i] > want[i]+1 {
			w.t.Fatalf("the shares are %v, want %v", got, want)
		}
	}
}

func TestPredictiveSharesFollowWhatUploadsMeasured(t *testing.T) {
	simulate(t, func(w *world) {
		w.start(4)
		speeds := []int{40, 40, 40, 5}
		w.wantShares(w.shares(core.Predictive, 8, false, speeds...), 2, 2, 2, 2)
		w.wantShares(w.shares(core.RoundRobin, 100, false, speeds...), 25, 25, 25, 25)
		w.wantShares(w.shares(core.Predictive, 100, false, speeds...), 32, 32, 32, 4)
	})
}

func TestPredictiveSharesPreferWhatDownloadsMeasured(t *testing.T) {
	simulate(t, func(w *world) {
		w.start(3)
		w.Observe(w.desks[0].id, 30*core.MiB, time.Second)
		w.Observe(w.desks[1].id, 10*core.MiB, time.Second)
		w.Observe(w.desks[1].id, core.KiB, time.Second) // too little to tell
		w.wantShares(w.shares(core.Predictive, 120, false, 1, 1, 20), 60, 20, 40)
	})
}

func TestAsymmetricSharesFollowDiskAndNetwork(t *testing.T) {
	simulate(t, func(w *world) {
		w.start(4)
		speeds := []int{90, 10, 10, 10}
		w.shares(core.RoundRobin, 80, true, speeds...)
		w.wantShares(w.shares(core.Asymmetric, 120, true, speeds...), 90, 10, 10, 10)
		// The client's own link is slower than the three together.
		w.Observe(w.desks[0].id, 10*core.MiB, time.Second)
		w.wantShares(w.shares(core.Asymmetric, 120, true, speeds...), 108, 4, 4, 4)
	})
}

func TestAsymmetricIsRoundRobinForAClientThatIsNoBenefactor(t *testing.T) {
	simulate(t, func(w *world) {
		w.start(3)
		w.wantShares(w.shares(core.Asymmetric, 90, false, 90, 10, 10), 30, 30, 30)
	})
}

// The disk is measured first, since it gets the most. Were the others then
// given nothing, they would never be measured.
func TestAsymmetricStillStripesWhileOnlyTheDiskIsMeasured(t *testing.T) {
	simulate(t, func(w *world) {
		w.start(4)
		w.wantShares(w.shares(core.Asymmetric, 180, true, 300, 100, 100, 100), 90, 30, 30, 30)
	})
}
