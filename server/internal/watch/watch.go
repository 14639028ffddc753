// Package watch follows a store over time: its traffic, its benefactors'
// uptimes, and its metrics for Prometheus. It only reads the status, and nothing
// that keeps files depends on it.
package watch

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/gateway/activity"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
)

const (
	step = 2 * time.Second
	// trafficSteps is ten minutes.
	trafficSteps = 300
	saveEvery    = 5 * time.Minute
)

// Options say what to watch.
type Options struct {
	Status func() api.Status
	// Ready is false while benefactors are still reconnecting after a start.
	Ready func() bool
	Board *activity.Board
	// UptimeFile keeps the uptimes across restarts.
	UptimeFile string
	Log        zerolog.Logger
}

// Recorder is safe for concurrent use.
type Recorder struct {
	opts Options

	mu      sync.Mutex
	traffic []api.Traffic
	uptimes uptimeHistory
}

// New returns a recorder that does nothing until Run.
func New(o Options) *Recorder {
	uptimes, err := loadUptimes(o.UptimeFile)
	if err != nil {
		o.Log.Warn().Err(err).Msg("the history of uptimes cannot be read, and starts afresh")
	}
	return &Recorder{opts: o, uptimes: uptimes}
}

// Run takes samples until ctx ends.
func (r *Recorder) Run(ctx context.Context) {
	tick, save := time.NewTicker(step), time.NewTicker(saveEvery)
	defer tick.Stop()
	defer save.Stop()
	defer r.save()
	before, then := r.opts.Status(), time.Now()
	for {
		select {
		case <-ctx.Done():
			return
		case <-save.C:
			r.save()
		case <-tick.C:
			status, now := r.opts.Status(), time.Now()
			r.record(before, status, now, now.Sub(then))
			before, then = status, now
		}
	}
}

func (r *Recorder) record(before, after api.Status, now time.Time, elapsed time.Duration) {
	rate := func(before, after core.Bytes) core.Rate {
		return core.Rate(float64(after-before) / max(elapsed, step/2).Seconds())
	}
	ready := r.opts.Ready()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.traffic = append(r.traffic[max(0, len(r.traffic)+1-trafficSteps):], api.Traffic{
		Download: rate(before.DownloadBytes, after.DownloadBytes), Upload: rate(before.UploadBytes, after.UploadBytes),
		Repair:      rate(before.RepairBytes, after.RepairBytes),
		DurableRead: rate(before.DurableReadBytes, after.DurableReadBytes), DurableWrite: rate(before.DurableWriteBytes, after.DurableWriteBytes),
	})
	if ready {
		r.uptimes.note(now, after.Benefactors)
	}
}

func (r *Recorder) save() {
	if err := saveUptimes(r.opts.UptimeFile, r.Uptimes(nil)); err != nil {
		r.opts.Log.Warn().Err(err).Msg("the history of uptimes cannot be saved")
	}
}

// Activity returns the transfers under way, and recent traffic.
func (r *Recorder) Activity() api.Activity {
	transfers := api.NewList[api.Transfer]()
	for _, t := range r.opts.Board.Running() {
		transfers.Add(api.Transfer{
			Direction: t.Direction, Path: api.Path(t.Path), User: t.User, Client: t.Client.String(), Began: t.Began.UTC(), Moved: t.Meter.Total(), Size: t.Size,
		})
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	return api.Activity{Transfers: transfers, Traffic: append([]api.Traffic{}, r.traffic...), Step: step}
}

// Uptimes returns the history of those benefactors, or with none named of all.
func (r *Recorder) Uptimes(ids []core.NodeID) api.Uptimes {
	r.mu.Lock()
	defer r.mu.Unlock()
	all := api.Uptimes{Hour: r.uptimes.hour, Benefactors: []api.Uptime{}}
	wanted := map[core.NodeID]bool{}
	for _, id := range ids {
		wanted[id] = true
	}
	for id, hours := range r.uptimes.nodes {
		if len(ids) == 0 || wanted[id] {
			all.Benefactors = append(all.Benefactors, api.Uptime{ID: id, Hours: slices.Clone(hours)})
		}
	}
	slices.SortFunc(all.Benefactors, func(a, b api.Uptime) int { return slices.Compare(a.ID[:], b.ID[:]) })
	return all
}
