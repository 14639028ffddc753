package fleet

import (
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
)

func (w *world) read(v core.Version, n int, failures ...core.Failure) ([]core.Holder, error) {
	ref := w.Retain(v.ID)
	defer ref.Release()
	return ref.Locate(w.t.Context(), core.FrontEnd(), v.Chunks[n].ID, failures)
}

func TestRepairWaitsForTheGracePeriod(t *testing.T) {
	simulate(t, func(w *world) {
		w.start(3)
		v := w.upload(4, file(3))
		w.newDesk().join()
		w.desks[0].leave()
		w.pass(grace - time.Second)
		w.wantOrders("copy", 0)
		w.wantShort(4, 0)
		w.pass(time.Minute)
		w.wantOrders("copy", 4)
		w.wantShort(0, 0)

		w.desks[0].join()
		w.pass(time.Minute)
		w.wantReplicas(v, 3)
		if !slices.Equal(w.departures, []bool{true, false}) {
			w.t.Errorf("departures announced: %v, want one and a return", w.departures)
		}
	})
}

func TestReturningReplicasCountAgain(t *testing.T) {
	for _, away := range []time.Duration{grace / 2, 2 * grace} {
		simulate(t, func(w *world) {
			w.start(3)
			w.upload(4, file(3))
			w.desks[0].leave()
			w.pass(away)
			w.wantShort(4, 0)
			w.desks[0].join()
			w.wantShort(0, 0)
			w.pass(2 * grace)
			w.wantOrders("copy", 0)
			w.wantOrders("delete", 0)
		})
	}
}

func TestDurableTierGivesOnlyTheFirstReplica(t *testing.T) {
	simulate(t, func(w *world) {
		w.start(4)
		v := w.describe(6)
		w.Put(v, durableFile(3))
		w.pass(time.Minute)
		w.wantReplicas(v, 3)
		w.wantOrders("restore", 6)
		w.wantOrders("copy", 12)
	})
}

func TestMostExposedIsRepairedFirst(t *testing.T) {
	simulate(t, func(w *world) {
		source := w.newDesk()
		backed, bare := w.describe(8, source), w.describe(8, source)
		w.Put(backed, durableFile(2))
		w.Put(bare, file(2))
		source.join()
		w.newDesk().join()
		w.start(0)
		w.pass(time.Minute)
		w.wantOrders("copy", 16)
		for i, o := range w.given("copy") {
			if (o.chunk.Upload() == bare.ID) != (i < 8) {
				w.t.Fatalf("copy %d is of %s; the file with no durable copy, %s, should come first", i, o.chunk, bare.ID)
			}
		}
	})
}

func TestWaitingReaderComesFirst(t *testing.T) {
	simulate(t, func(w *world) {
		w.start(2)
		v := w.describe(100)
		w.Put(v, durableFile(1))
		w.pass(orderTime / 2)
		began := time.Now()
		_, err := w.read(v, 99)
		w.must(err)
		if waited := time.Since(began); waited > orderTime {
			w.t.Errorf("the reader waited %s behind background restores of %s each", waited, orderTime)
		}
	})
}

func TestReadersShareOneRestoreInsideTheGracePeriod(t *testing.T) {
	simulate(t, func(w *world) {
		w.start(3)
		v := w.upload(1, durableFile(1))
		w.holders(v.Chunks[0])[0].leave()
		var readers sync.WaitGroup
		for range 20 {
			readers.Go(func() {
				if holders, err := w.read(v, 0); err != nil || len(holders) != 1 {
					w.t.Errorf("Locate = %v, %v; want one holder", holders, err)
				}
			})
		}
		readers.Wait()
		w.wantOrders("restore", 1)
	})
}

func TestReaderIsToldWhenNothingCanHelp(t *testing.T) {
	for name, terms := range map[string]VersionTerms{"no durable copy": file(1), "restores fail": durableFile(1)} {
		simulate(t, func(w *world) {
			w.start(2)
			v := w.upload(1, terms)
			w.locked(func() { w.fail = func(order) error { return errOffline() } })
			w.holders(v.Chunks[0])[0].leave()
			w.wantShort(1, 1)
			began := time.Now()
			if _, err := w.read(v, 0); !fault.Is(err, fault.Unavailable) || time.Since(began) >= maxWait {
				w.t.Errorf("%s: Locate = %v after %s, want a prompt outage", name, err, time.Since(began))
			}
			err := w.Retain(v.ID).Reachable(w.t.Context(), ranges.Of(0, v.Size))
			if (err == nil) != (terms.Durable != nil) {
				w.t.Errorf("%s: Reachable = %v", name, err)
			}
		})
	}
}

func TestComplaintIsCheckedBeforeAReplicaIsReplaced(t *testing.T) {
	simulate(t, func(w *world) {
		w.start(3)
		v := w.upload(1, file(3))
		complaint := core.Failure{Node: w.desks[0].id, Err: fault.New(fault.Corrupt, "bad block")}
		for copies := range 2 {
			w.desks[0].write(v.Chunks[0].ID, copies == 0)
			_, err := w.read(v, 0, complaint)
			w.must(err)
			w.pass(time.Minute)
			w.wantOrders("copy", copies)
			w.wantReplicas(v, 3)
		}
	})
}

func TestOnlyAWholeInventoryProvesLoss(t *testing.T) {
	simulate(t, func(w *world) {
		w.start(3)
		v := w.upload(4, file(3))
		w.newDesk().join()
		d := w.desks[0]
		d.leave()
		d.connect()
		d.connection.Inventory(d.ids()[:1], false)
		d.leave()
		w.pass(grace / 2)
		w.wantOrders("copy", 0)
		if got := w.Status().Nodes[0].Replicas; got != 4 {
			w.t.Fatalf("%d replicas remembered after an inventory that broke off, want 4", got)
		}

		d.wipe()
		d.join()
		w.pass(time.Minute)
		w.wantOrders("copy", 4)
		w.wantReplicas(v, 3)
	})
}

func TestRestartRepairsNothingBeforeBenefactorsReport(t *testing.T) {
	for _, lastReturns := range []bool{true, false} {
		simulate(t, func(w *world) {
			first, last := w.newDesk(), w.newDesk()
			w.Expect(first.id, first.name, false)
			w.Expect(last.id, last.name, false)
			w.Put(w.describe(3, first, last), durableFile(2))
			w.start(1)
			w.pass(time.Minute)
			first.join()
			w.pass(grace - 2*time.Minute)
			w.wantOrders("copy", 0)
			copies := 3
			if lastReturns {
				last.join()
				copies = 0
			}
			w.pass(grace)
			w.wantOrders("copy", copies)
			w.wantOrders("restore", 0)
			w.wantShort(0, 0)
		})
	}
}

func TestOneIdentityHasOneConnection(t *testing.T) {
	simulate(t, func(w *world) {
		w.start(1)
		if _, err := w.Connect(Hello{ID: w.desks[0].id}, w.desks[0].link); !fault.Is(err, fault.Conflict) {
			w.t.Errorf("second Connect = %v, want a conflict", err)
		}
	})
}
