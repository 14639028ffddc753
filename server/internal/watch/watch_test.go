package watch

import (
	"context"
	"path/filepath"
	"reflect"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/gateway/activity"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
)

func TestHistoryOutlastsARestartAndSkipsWhatWasNotWatched(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		options := Options{UptimeFile: filepath.Join(t.TempDir(), "u"), Board: &activity.Board{}, Ready: func() bool { return true }, Status: func() api.Status {
			b := api.Benefactor{ID: core.NodeID{1}, State: api.Absent}
			if time.Now().Minute() < 15 {
				b.State = api.Online
			}
			return api.Status{Benefactors: []api.Benefactor{b}, RepairBytes: core.Bytes(time.Since(began) / time.Millisecond)}
		}}
		watch := func(d time.Duration) *Recorder {
			r := New(options)
			ctx, stop := context.WithTimeout(t.Context(), d)
			defer stop()
			var running sync.WaitGroup
			running.Go(func() { r.Run(ctx) })
			running.Wait()
			return r
		}
		watch(time.Hour - time.Second)
		time.Sleep(time.Hour + time.Second)
		r := watch(10*time.Minute + 11*time.Second)
		if got, want := r.Uptimes(nil).Benefactors[0].Hours, []api.Hour{{Watched: 3598, Online: 898}, {}, {Watched: 610, Online: 610}}; !reflect.DeepEqual(got, want) {
			t.Errorf("hours: %v, want %v", got, want)
		}
		if traffic := r.Activity().Traffic; len(traffic) != trafficSteps || traffic[0] != (api.Traffic{Repair: 1000}) {
			t.Errorf("%d samples, the first %v", len(traffic), traffic[0])
		}
		time.Sleep(100 * 24 * time.Hour)
		if hours := watch(3 * time.Second).Uptimes(nil).Benefactors[0].Hours; len(hours) != hoursKept || hours[0].Watched != 0 {
			t.Errorf("%d hours are kept, from %v", len(hours), hours[0])
		}
	})
}

func TestJoiningIsNotDowntime(t *testing.T) {
	joined := time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)
	prompt := api.Benefactor{ID: core.NodeID{1}, State: api.Absent, Since: joined}
	never := api.Benefactor{ID: core.NodeID{2}, State: api.Absent, Since: joined}
	var a uptimeHistory
	a.note(joined.Add(step), []api.Benefactor{prompt, never})
	prompt.State = api.Online
	a.note(joined.Add(2*step), []api.Benefactor{prompt, never})
	later := joined.Add(10 * time.Minute)
	prompt.State, prompt.Since = api.Absent, later
	a.note(later, []api.Benefactor{prompt, never})
	want := map[core.NodeID][]api.Hour{prompt.ID: {{Watched: 4, Online: 2}}, never.ID: {{Watched: 2}}}
	if !reflect.DeepEqual(a.nodes, want) {
		t.Errorf("hours: %v, want %v", a.nodes, want)
	}
}
