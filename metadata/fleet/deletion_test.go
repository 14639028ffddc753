package fleet

import (
	"slices"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/members"
)

// surplus starts the fleet with a file that is on every one of its benefactors.
func (w *world) surplus(desks, chunks, replicas int) core.Version {
	for range desks {
		w.newDesk()
	}
	v := w.describe(chunks, w.desks...)
	w.Put(v, file(replicas))
	for _, d := range w.desks {
		d.join()
	}
	w.start(0)
	return v
}

func TestTrimWaitsForKeepersToBeVerified(t *testing.T) {
	simulate(t, func(w *world) {
		w.fail = func(o order) error {
			if o.verb == "verify" {
				return errOffline()
			}
			return nil
		}
		v := w.surplus(3, 1, 2)
		w.pass(grace)
		w.wantOrders("delete", 0)
		w.locked(func() { w.fail, w.orders = nil, nil })
		w.pass(grace)
		w.wantReplicas(v, 2)
		for _, keeper := range w.holders(v.Chunks[0]) {
			if !slices.Contains(w.given("verify"), order{"verify", keeper, v.Chunks[0].ID}) {
				w.t.Errorf("%s keeps a replica that was not verified", keeper.name)
			}
		}
	})
}

func TestTrimKeepsTheOnlyGoodReplica(t *testing.T) {
	for good := range 3 {
		simulate(t, func(w *world) {
			v := w.surplus(3, 1, 1)
			for i, d := range w.desks {
				d.write(v.Chunks[0].ID, i == good)
			}
			w.pass(grace)
			for i, d := range w.desks {
				if (len(d.ids()) == 1) != (i == good) {
					w.t.Errorf("%s holds %v, and the good replica was on %s", d.name, d.ids(), w.desks[good].name)
				}
			}
		})
	}
}

func TestTrimStopsWhenAKeeperLeaves(t *testing.T) {
	simulate(t, func(w *world) {
		v := w.surplus(3, 1, 2)
		w.pass(orderTime * 3 / 2) // one keeper has been verified
		w.given("verify")[0].to.leave()
		w.pass(grace / 2)
		w.wantReplicas(v, 3)
	})
}

func TestLateAcknowledgementsNeverTakeAChunkBelowTarget(t *testing.T) {
	simulate(t, func(w *world) {
		w.ackTime = 20 * time.Second
		v := w.surplus(5, 6, 2)
		stale := w.desks[0].ids()
		for range 200 {
			w.pass(orderTime)
			for _, d := range w.desks {
				d.connection.Inventory(stale, true)
			}
			for _, c := range v.Chunks {
				if n := len(w.holders(c)); n < 2 {
					w.t.Fatalf("chunk %s is down to %d replicas", c.ID, n)
				}
			}
		}
		w.wantReplicas(v, 2)
		w.wantOrders("copy", 0)
	})
}

func TestOrphansAreDeletedUnlessAnEraIsUnknown(t *testing.T) {
	for _, rolledBack := range []bool{false, true} {
		simulate(t, func(w *world) {
			first, late := w.newDesk(), w.newDesk()
			w.Expect(first.id, first.name, false)
			w.Expect(late.id, late.name, false)
			orphan, dropped, surplus := w.describe(1, first), w.describe(1, first), w.describe(1, first, late)
			w.Put(dropped, file(1))
			w.Put(surplus, file(1))
			kept := 0
			if rolledBack {
				late.write(core.Era{9}.Version(1).Chunk(0), true)
				kept = 1
			}
			w.start(0)
			first.join()
			w.pass(members.StartupWait / 2)
			late.join()
			w.Drop(dropped.ID)
			w.pass(grace)
			w.wantReplicas(orphan, kept)
			w.wantReplicas(dropped, kept)
			w.wantReplicas(surplus, 1+kept)
			if frozen := w.Status().Frozen; (frozen != "") != rolledBack {
				w.t.Errorf("rolled back: %t, frozen: %q", rolledBack, frozen)
			}
		})
	}
}

func TestRefKeepsADroppedVersion(t *testing.T) {
	simulate(t, func(w *world) {
		w.start(2)
		v, other := w.upload(2, file(2)), w.upload(1, file(2))
		ref := w.Retain(v.ID)
		w.Drop(v.ID)
		w.pass(grace)
		w.wantReplicas(v, 2)
		if _, err := ref.Locate(w.t.Context(), core.FrontEnd(), other.Chunks[0].ID, nil); !fault.Is(err, fault.Permission) {
			w.t.Errorf("Locate of another file's chunk = %v, want a refusal", err)
		}
		ref.Release()
		w.pass(time.Minute)
		w.wantReplicas(v, 0)
	})
}

func TestTrashGivesUpReplicasOnceDurable(t *testing.T) {
	simulate(t, func(w *world) {
		w.start(2)
		v := w.upload(2, VersionTerms{Role: RoleSpare, Replicas: 2})
		w.wantReplicas(v, 2)
		w.Amend(v.ID, VersionTerms{Role: RoleSpare, Replicas: 2, Durable: &core.DurableCopy{}})
		w.pass(time.Minute)
		w.wantReplicas(v, 0)
	})
}

func TestTheLastReplicaStaysUntilTheDurableCopyIsShown(t *testing.T) {
	for name, leave := range map[string]func(*world, core.Version){
		"trashed": func(w *world, v core.Version) {
			w.Amend(v.ID, VersionTerms{Role: RoleSpare, Replicas: 1, Durable: &core.DurableCopy{}})
		},
		"drained": func(w *world, _ core.Version) { w.Drain(w.desks[0].id, true) },
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(w *world) {
				w.start(1)
				v := w.upload(2, durableFile(1))
				w.locked(func() { w.unconfirmed = errOffline() })
				leave(w, v)
				w.pass(time.Hour)
				w.wantReplicas(v, 1)
				w.locked(func() { w.unconfirmed = nil })
				w.pass(2 * time.Minute)
				w.wantReplicas(v, 0)
			})
		})
	}
}

func TestReservationLastsUntilRelease(t *testing.T) {
	simulate(t, func(w *world) {
		w.start(2)
		d, err := w.draft(2, 600*core.MiB)
		w.must(err)
		c, err := w.send(d, 0)
		w.must(err)
		if _, err := w.draft(2, 600*core.MiB); !fault.Is(err, fault.Full) {
			w.t.Fatalf("a second upload into the same space = %v, want full", err)
		}
		d.Release()
		w.pass(time.Minute)
		w.wantReplicas(core.Version{Chunks: []core.Chunk{c}}, 0)
		_, err = w.draft(2, 600*core.MiB)
		w.must(err)
	})
}
