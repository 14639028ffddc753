package catalogue

import (
	"context"
	"fmt"
	"reflect"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

func TestTheJournalKeepsUpAndIsCompacted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t, t.TempDir())
		s.shelf.gate = func() error { time.Sleep(100 * time.Millisecond); return nil } // a distant bucket
		s.restart()
		ctx, stop := context.WithCancel(s.ctx)
		var running sync.WaitGroup
		running.Go(func() { s.writer.Run(ctx) })
		defer running.Wait()
		defer stop()

		const due, lag = int(leastWeight / segmentWeight), 5
		time.Sleep(time.Second / 2) // so that each change gets a segment of its own
		var made []core.Change
		for second := range due + due/2 {
			s.must(s.SetQuota(s.ctx, "alice", core.Bytes(second+1)))
			made = append(made, s.Change())
			if second >= lag && !s.writer.Holds(made[second-lag]) {
				t.Fatalf("at second %d the journal is more than %d s behind", second, lag)
			}
			time.Sleep(time.Second)
		}
		if n := len(s.names()); n > due*3/4 {
			t.Errorf("%d changes left %d objects", len(made), n)
		}
		s.must(s.Mkdir(s.ctx, namespace.Operator(), "/last word"))
		stop()
		running.Wait()
		s.wantCurrent()
	})
}

func TestDamageIsNoticedAndTheJournalWrittenAnew(t *testing.T) {
	for _, name := range []string{snapshotName(1), segmentName(3), segmentName(5), headName} {
		for _, harm := range []string{"missing", "cut short"} {
			for _, restart := range []bool{false, true} {
				t.Run(fmt.Sprint(name, " ", harm, " ", restart), func(t *testing.T) {
					s := newSite(t, t.TempDir())
					for range 4 {
						s.grow()
					}
					objects := s.shelf.objects.rows
					objects[name] = objects[name][:len(objects[name])-9]
					if harm == "missing" {
						delete(objects, name)
					}
					// A lost last segment leaves no trace, and the head can be done without.
					unseen := name == headName || (name == segmentName(5) && harm == "missing")
					if _, err := s.replay(); (err == nil) != unseen {
						t.Fatalf("the replay ended with %v", err)
					}
					if restart {
						s.restart()
					}
					_, err := s.writer.Verify(s.ctx)
					s.must(err)
					s.wantCurrent()
					s.grow()
					s.wantCurrent()
				})
			}
		}
	}
}

func TestAWriterLeavesAnotherServersJournalAlone(t *testing.T) {
	for _, compacted := range []bool{false, true} {
		s := newSite(t, t.TempDir())
		s.grow()
		other := newSite(t, t.TempDir())
		other.era, other.shelf = core.Era{2}, s.shelf
		other.restart()
		if err := other.writer.Sync(s.ctx); !fault.Is(err, fault.Conflict) {
			t.Fatalf("a stranger's first write: %v", err)
		}

		s.must(other.writer.Restart(s.ctx)) // as after a thaw
		other.grow()
		if compacted {
			s.must(other.writer.compact(s.ctx))
		}
		before := s.shelf.objects.copy()
		s.must(s.Mkdir(s.ctx, namespace.Operator(), "/late"))
		if err := s.writer.Sync(s.ctx); !fault.Is(err, fault.Conflict) {
			t.Errorf("a write after the journal was taken over: %v", err)
		}
		s.must(s.compactNow())
		if !reflect.DeepEqual(s.shelf.objects.copy(), before) {
			t.Error("the other server's journal was changed")
		}
	}
}

func TestAnIdleWriterDoesNotTakeBackAJournalToMendIt(t *testing.T) {
	s := newSite(t, t.TempDir())
	s.grow()
	other := newSite(t, t.TempDir())
	other.era, other.shelf = core.Era{2}, s.shelf
	other.restart()
	s.must(other.writer.Restart(s.ctx))
	other.grow()
	other.grow()
	delete(s.shelf.objects.rows, segmentName(other.writer.last-1))
	before := s.shelf.objects.copy()
	if _, _ = s.writer.Verify(s.ctx); !reflect.DeepEqual(s.shelf.objects.copy(), before) {
		t.Error("the other server's journal was changed")
	}
}

func TestCompactionWithNoNewSegmentKeepsTheSnapshot(t *testing.T) {
	s := newSite(t, t.TempDir())
	s.grow()
	for range 4 {
		s.must(s.compactNow())
		s.wantCurrent()
	}
}
