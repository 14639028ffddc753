package recall

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

// rig is a queue before an archive with one drive, whose recalls do as told.
type rig struct {
	*Queue
	t     *testing.T
	path  string
	stop  func()
	fetch func(ctx context.Context) error
	drive chan struct{}

	lock    sync.Mutex
	fetched []string
}

func (r *rig) Recall(_ context.Context, batch []backend.Recall) {
	for _, one := range batch {
		if one.Context.Err() != nil {
			one.Done(one.Context.Err())
			continue
		}
		select {
		case r.drive <- struct{}{}:
			one.Started()
			r.lock.Lock()
			r.fetched = append(r.fetched, one.Name)
			r.lock.Unlock()
			one.Done(r.fetch(one.Context))
			<-r.drive
		case <-one.Context.Done():
			one.Done(one.Context.Err())
		}
	}
}

func bubble(t *testing.T, fetch func(context.Context) error, test func(*testing.T, *rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, path: filepath.Join(t.TempDir(), "recalls"), fetch: fetch, drive: make(chan struct{}, 1)}
		r.start()
		defer func() { r.stop() }()
		test(t, r)
	})
}

// handle presents a rig as an archive.
type handle struct {
	backend.Archive
	rig *rig
}

func (h handle) Recall(ctx context.Context, batch []backend.Recall) { h.rig.Recall(ctx, batch) }

func (r *rig) start() {
	q, err := Open(handle{rig: r}, r.path, zerolog.Nop())
	if err != nil {
		r.t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(r.t.Context())
	var running sync.WaitGroup
	running.Go(func() { q.Run(ctx) })
	r.Queue, r.stop = q, func() { cancel(); running.Wait() }
}

func (r *rig) want(kind fault.Kind, awaited bool, names ...string) {
	r.t.Helper()
	for _, name := range names {
		if err := r.Want(name, awaited); !fault.Is(err, kind) {
			r.t.Fatalf("Want(%q, %v) = %v, want %s", name, awaited, err, kind)
		}
	}
}

// after lets time pass, and checks what is listed then.
func (r *rig) after(d time.Duration, want string) {
	r.t.Helper()
	time.Sleep(d)
	synctest.Wait()
	var got []string
	for _, it := range r.List() {
		got = append(got, it.Object+" "+string(it.State))
	}
	if strings.Join(got, ", ") != want {
		r.t.Fatalf("listed %.200q, want %q", got, want)
	}
}

func (r *rig) history() []string {
	r.lock.Lock()
	defer r.lock.Unlock()
	return slices.Clone(r.fetched)
}

func takes(d time.Duration, outcome error) func(context.Context) error {
	return func(ctx context.Context) error {
		if !pace.Sleep(ctx, d) {
			return ctx.Err()
		}
		return outcome
	}
}

func TestReadersComeFirstAndThenTheOrderOfWriting(t *testing.T) {
	bubble(t, takes(time.Minute, nil), func(t *testing.T, r *rig) {
		r.want(fault.Pending, false, "a/4", "c/2", "d/1", "b/3", "a/4")
		r.want(fault.Pending, true, "a/9")
		r.after(time.Minute+time.Second, "d/1 running, c/2 queued, b/3 queued, a/4 queued")
		r.want(fault.Pending, true, "a/8", "a/4", "d/1")
		r.after(time.Hour, "")
		if got, want := r.history(), []string{"a/9", "d/1", "a/4", "a/8", "c/2", "b/3"}; !slices.Equal(got, want) {
			t.Errorf("fetched %q, want %q", got, want)
		}
	})
}

func TestEveryWaiterHearsOfAFailure(t *testing.T) {
	bubble(t, takes(0, fault.New(fault.NotFound, "no such volume")), func(t *testing.T, r *rig) {
		r.want(fault.Pending, true, "o")
		r.after(time.Second, "o failed")
		r.want(fault.Unavailable, true, "o", "o")
		if got := r.List()[0].Error; got != "no such volume" {
			t.Errorf("the listed error is %q", got)
		}
		r.after(awaitedHold, "o failed")
		r.want(fault.Unavailable, false, "o")
		r.want(fault.Pending, true, "o")
		r.after(time.Second, "o failed")
		r.after(failedHold, "")
	})
}

func TestACancelStopsTheRecallAndSticks(t *testing.T) {
	bubble(t, takes(time.Hour, nil), func(t *testing.T, r *rig) {
		r.want(fault.Pending, false, "1", "2", "3")
		r.after(time.Second, "1 running, 2 queued, 3 queued")
		for name, want := range map[string]fault.Kind{"2": "", "4": fault.NotFound} {
			if err := r.Cancel(name); fault.KindOf(err) != want {
				t.Errorf("Cancel(%q) = %v", name, err)
			}
		}
		_ = r.Cancel("1")
		r.want(fault.Unavailable, true, "1")
		r.after(time.Second, "1 cancelled, 2 cancelled, 3 running")
		r.stop()
		r.start()
		r.after(2*time.Hour, "1 cancelled, 2 cancelled")
		r.want(fault.Unavailable, false, "1", "2")
		r.want(fault.Pending, true, "1")
		r.after(cancelledHold, "")
		if got, want := r.history(), []string{"1", "3", "3", "1"}; !slices.Equal(got, want) {
			t.Errorf("fetched %q, want %q", got, want)
		}
	})
}

func TestARecallCancelledDeepInABatchCanBeAskedForAgain(t *testing.T) {
	bubble(t, takes(time.Hour, nil), func(t *testing.T, r *rig) {
		r.want(fault.Pending, true, "1", "2", "3")
		r.after(time.Second, "1 running, 2 queued, 3 queued")
		_ = r.Cancel("3")
		r.after(awaitedHold, "1 running, 2 queued, 3 cancelled")
		r.want(fault.Pending, true, "3")
		r.after(4*time.Hour, "")
		if got, want := r.history(), []string{"1", "2", "3"}; !slices.Equal(got, want) {
			t.Errorf("fetched %q, want %q", got, want)
		}
	})
}

func TestPollsBackOffAndEnd(t *testing.T) {
	bubble(t, takes(0, fault.New(fault.Pending, "not yet")), func(t *testing.T, r *rig) {
		r.want(fault.Pending, false, "o")
		r.after(time.Hour, "o waiting")
		if polls := len(r.history()); polls < 10 || polls > 15 {
			t.Errorf("%d polls in an hour", polls)
		}
		before := len(r.history())
		r.want(fault.Pending, true, "o")
		r.after(3*maxAwaitedPause, "o waiting")
		if polls := len(r.history()) - before; polls != 3 {
			t.Errorf("%d polls in three minutes for a reader", polls)
		}
		r.after(maxWait-time.Hour, "o failed")
	})
}

func TestTheQueueSurvivesACrash(t *testing.T) {
	bubble(t, takes(time.Minute, nil), func(t *testing.T, r *rig) {
		r.want(fault.Pending, false, "1", "2", "3")
		r.after(time.Minute+time.Second, "2 running, 3 queued")
		r.want(fault.Pending, true, "4")
		r.after(time.Second, "4 queued, 2 running, 3 queued")
		before := r.List()
		saved, _ := os.ReadFile(r.path)
		r.stop()
		if err := os.WriteFile(r.path, append(saved, `{"object":"5","sta`...), 0o600); err != nil {
			t.Fatal(err)
		}
		r.start()
		r.after(time.Second, "4 running, 2 queued, 3 queued")
		if got := r.List()[0]; !got.Awaited || !got.Since.Equal(before[0].Since) {
			t.Errorf("%+v came back as %+v", before[0], got)
		}
		r.after(time.Hour, "")
	})
}

func TestTheSavedQueueStaysInProportion(t *testing.T) {
	bubble(t, takes(5*time.Millisecond, nil), func(t *testing.T, r *rig) {
		const n = 3 * maxBatch
		for i := range n {
			r.want(fault.Pending, false, fmt.Sprintf("%05d", n-i))
		}
		r.after(time.Hour, "")
		saved, _ := os.ReadFile(r.path)
		if lines := strings.Count(string(saved), "\n"); lines == 0 || lines > spareLines {
			t.Errorf("an empty queue takes %d lines", lines)
		}
		if got := r.history(); len(got) != n || !slices.IsSorted(got) {
			t.Errorf("%d of %d were fetched; in order: %v", len(got), n, slices.IsSorted(got))
		}
	})
}

func TestAFullQueueStillTakesReaders(t *testing.T) {
	q, _ := Open(nil, filepath.Join(t.TempDir(), "recalls"), zerolog.Nop())
	r := &rig{t: t, Queue: q}
	for i := range maxBackground {
		_ = q.Want(fmt.Sprint(i), false)
	}
	r.want(fault.Unavailable, false, "more")
	r.want(fault.Pending, true, "more")
}

func TestANewerFormatIsRefused(t *testing.T) {
	path := filepath.Join(t.TempDir(), "recalls")
	if err := os.WriteFile(path, []byte(`{"format":2}`), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := Open(nil, path, zerolog.Nop()); !strings.Contains(fault.Message(err), "upgrade") {
		t.Errorf("got %v", err)
	}
}
