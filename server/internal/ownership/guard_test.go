package ownership

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/durable/dir"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// tier is a folder that several guards want.
type tier struct {
	*testing.T
	root string
	away error
}

func inTier(t *testing.T, test func(*tier)) {
	synctest.Test(t, func(t *testing.T) { test(&tier{T: t, root: t.TempDir()}) })
}

func (t *tier) must(err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (t *tier) guard(id ID, takeOver bool) *Guard {
	place, err := dir.Open(t.root)
	t.must(err)
	return New(Options{
		Place: place, Self: Owner{ID: id}, TakeOver: takeOver, Refused: func(error) {},
		CheckPlace: func(context.Context) error { return t.away },
		Reachable:  func(context.Context, Owner) bool { return false },
	})
}

// running returns a guard that has the tier, and answers until the test ends.
func (t *tier) running(id ID, takeOver bool) *Guard {
	g := t.guard(id, takeOver)
	t.must(g.Confirm(t.Context()))
	var running sync.WaitGroup
	running.Go(func() { g.Run(t.Context()) })
	t.Cleanup(running.Wait)
	return g
}

func (t *tier) write(g *Guard) error { return backend.WriteJSON(t.Context(), g.Backend(), "object", 1) }

func (t *tier) record() []byte {
	content, err := os.ReadFile(filepath.Join(t.root, objectName))
	t.must(err)
	return content
}

func TestALiveOwnerKeepsTheTier(t *testing.T) {
	inTier(t, func(t *tier) {
		owner, second := t.running("owner", false), t.guard("second", false)
		before := t.record()
		if err := t.write(second); !fault.Is(err, fault.Conflict) || second.Refusal() == nil {
			t.Errorf("the second server's write: %v", err)
		}
		t.must(t.write(owner))
		if string(t.record()) != string(before) {
			t.Errorf("the record was %s, and is %s", before, t.record())
		}
	})
}

func TestASilentOwnerIsReplacedAndThenFenced(t *testing.T) {
	inTier(t, func(t *tier) {
		silent := t.guard("silent", false)
		t.must(t.write(silent))
		began := time.Now()
		t.must(t.write(t.guard("next", false)))
		if waited := time.Since(began); waited < lookEvery+answerTime || waited > 2*answerTime {
			t.Errorf("it waited %s", waited)
		}
		for _, err := range []error{t.write(silent), silent.Backend().Delete(t.Context(), "object"), silent.Backend().Sweep(t.Context())} {
			if !fault.Is(err, fault.Conflict) {
				t.Errorf("the old owner's change: %v", err)
			}
		}
	})
}

func TestARestartWaitsForNobody(t *testing.T) {
	inTier(t, func(t *tier) {
		t.must(t.write(t.guard("owner", false)))
		began := time.Now()
		t.must(t.write(t.guard("owner", false)))
		if time.Since(began) > 0 {
			t.Errorf("it waited %s", time.Since(began))
		}
	})
}

func TestOfSeveralThatStartTogetherOneWins(t *testing.T) {
	inTier(t, func(t *tier) {
		t.must(t.write(t.guard("dead", false)))
		var guards []*Guard
		var running sync.WaitGroup
		for _, id := range []ID{"a", "b", "c"} {
			g := t.guard(id, false)
			guards = append(guards, g)
			running.Go(func() { g.Run(t.Context()) })
		}
		t.Cleanup(running.Wait)
		time.Sleep(time.Minute)
		winners := 0
		for _, g := range guards {
			if t.write(g) == nil {
				winners++
			}
		}
		if winners != 1 {
			t.Errorf("%d own the tier", winners)
		}
	})
}

func TestAnOldRecordThatComesBackIsNoTakeover(t *testing.T) {
	inTier(t, func(t *tier) {
		first := t.running("first", false)
		old := t.record()
		second := t.running("second", true)
		time.Sleep(2 * lookEvery)
		if first.Refusal() == nil {
			t.Error("the first owner has not noticed the takeover")
		}
		for _, content := range [][]byte{old, []byte("damaged")} {
			t.must(os.WriteFile(filepath.Join(t.root, objectName), content, 0o600))
			t.must(t.write(second))
		}
	})
}

func TestAnotherPlaceIsAnOutage(t *testing.T) {
	inTier(t, func(t *tier) {
		g := t.guard("owner", false)
		t.must(g.Confirm(t.Context()))
		t.must(os.Remove(filepath.Join(t.root, objectName)))
		t.away = errors.New("it is not the tier")
		_, statErr := g.Backend().Stat(t.Context(), "object")
		listErr := g.Backend().List(t.Context(), "", func(backend.Object) error { return nil })
		for _, err := range []error{t.write(g), statErr, listErr} {
			if !fault.Is(err, fault.Unavailable) {
				t.Errorf("got %v, want an outage", err)
			}
		}
		t.away = nil
		t.must(t.write(g))
	})
}
