package fleet

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// archive is a durable tier whose objects are offline until they are recalled.
type archive struct {
	Restorer
	recalled atomic.Bool
}

func (a *archive) Confirm(_ context.Context, _ core.DurableCopy, _ core.Chunk, recall bool) error {
	if a.recalled.Load() {
		return nil
	}
	a.recalled.Store(recall)
	return fault.New(fault.Pending, "offline")
}

func TestNoReplicaGoesWhileTheDurableCopyIsBad(t *testing.T) {
	var blamed atomic.Bool
	simulate(t, func(w *world) {
		w.start(3)
		v := w.upload(2, durableFile(3))
		w.locked(func() { w.unconfirmed = fault.New(fault.Corrupt, "rotten") })
		w.Amend(v.ID, VersionTerms{Role: RoleSpare, Replicas: 3, Durable: &core.DurableCopy{}})
		w.pass(time.Hour)
		w.wantReplicas(v, 3) // any one of them may be the only good one
		if !blamed.Load() {
			w.t.Error("the bad copy was not reported")
		}
	}, func(_ *world, o *Options) {
		o.BadCopy = func(core.VersionID, core.DurableCopy, error) { blamed.Store(true) }
	})
}

func TestTheTrashCostsARecallOnlyWhenItsSpaceIsWanted(t *testing.T) {
	tape := &archive{}
	simulate(t, func(w *world) {
		w.start(3)
		v := w.upload(2, durableFile(3))
		w.Amend(v.ID, VersionTerms{Role: RoleSpare, Replicas: 3, Durable: &core.DurableCopy{}})
		w.pass(time.Hour)
		w.wantReplicas(v, 1)
		if tape.recalled.Load() {
			w.t.Fatal("a deletion caused a recall")
		}
		w.loop.Do(func() { w.cache.RequestRoom() })
		w.pass(time.Minute)
		w.wantReplicas(v, 0)
	}, func(w *world, o *Options) { tape.Restorer, o.Durable = w, tape })
}
