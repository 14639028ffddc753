package library

import (
	"context"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/activity"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/fault"
	"github.com/gleaner-grid/gleaner/internal/transfer"
	"github.com/gleaner-grid/gleaner/metadata"
	"github.com/gleaner-grid/gleaner/server/internal/tracker"
)

const (
	// maxOpen bounds one session's open files.
	maxOpen         = 4096
	checkpointEvery = 3 * time.Second
)

type session struct {
	user    core.User
	client  netip.Addr
	log     zerolog.Logger
	board   *activity.Board
	tracker *tracker.Tracker

	mu sync.Mutex
	// open is nil once the session has ended.
	open map[core.Handle]*opened
}

// opened is a read or an upload.
type opened struct {
	path    core.Path
	size    core.Bytes
	began   time.Time
	meter   transfer.Meter
	end     func(error)
	reading metadata.File

	// mu keeps a checkpoint and the upload's end apart. upload is nil after that.
	mu      sync.Mutex
	upload  transfer.Upload
	appends bool
}

func (se *session) add(handle core.Handle, o *opened) (err error) {
	o.end = se.board.Begin(activity.Transfer{Direction: o.direction(), Path: o.path, User: se.user.Name, Client: se.client, Size: o.size, Meter: &o.meter, MayRest: o.reading != nil})
	se.mu.Lock()
	switch o.began = time.Now(); {
	case se.open == nil:
		err = fault.New(fault.Interrupted, "the session has ended")
	case len(se.open) >= maxOpen:
		err = fault.New(fault.Limit, "at most %d files may be open; close some", maxOpen)
	default:
		se.open[handle] = o
	}
	se.mu.Unlock()
	if err != nil {
		se.abandon(o, false)
	}
	return err
}

func (se *session) find(handle core.Handle) *opened {
	se.mu.Lock()
	defer se.mu.Unlock()
	return se.open[handle]
}

// take returns nil for a handle that is not open.
func (se *session) take(handle core.Handle) *opened {
	se.mu.Lock()
	defer se.mu.Unlock()
	defer delete(se.open, handle)
	return se.open[handle]
}

func (o *opened) takeUpload() transfer.Upload {
	o.mu.Lock()
	defer o.mu.Unlock()
	defer func() { o.upload = nil }()
	return o.upload
}

// abandon ends a read, or gives an upload up. With mismatch set nothing of it is kept.
func (se *session) abandon(o *opened, mismatch bool) {
	if o.reading != nil {
		se.conclude(o, nil)
		se.tracker.Leave(o.reading.Entry().Version, o.reading.Handle())
		o.reading.Close()
	} else if u := o.takeUpload(); u != nil {
		err := fault.New(fault.Interrupted, "the client gave the upload up")
		if mismatch {
			err = fault.New(fault.Mismatch, "the upload that it resumed was of other bytes")
		}
		u.Abandon(err)
		se.conclude(o, err)
	}
}

func (o *opened) direction() core.Direction {
	if o.reading != nil {
		return core.Download
	}
	return core.Upload
}

// advance takes the client's word for the bytes moved, which do not pass here.
func (o *opened) advance(moved core.Bytes) { o.meter.Advance(0, 1, min(moved, core.MaxFileSize)) }

func (se *session) conclude(o *opened, err error) {
	o.end(err)
	event := se.log.Info()
	if err != nil {
		event = se.log.Warn().Err(err)
	}
	event.Str("direction", string(o.direction())).Str("path", string(o.path)).Int64("bytes", int64(o.meter.Total())).
		Float64("seconds", time.Since(o.began).Round(time.Millisecond).Seconds()).Str("route", "library").Msg("transfer")
}

func (se *session) close() {
	se.mu.Lock()
	open := se.open
	se.open = nil
	se.mu.Unlock()
	for _, o := range open {
		se.abandon(o, false)
	}
}

// keepCheckpoints saves the progress of uploads until ctx ends, or the user's welcome.
func (se *session) keepCheckpoints(ctx context.Context, welcome func() bool) {
	tick := time.NewTicker(checkpointEvery)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
		if !welcome() {
			return
		}
		se.mu.Lock()
		open := slices.Collect(maps.Values(se.open))
		se.mu.Unlock()
		for _, o := range open {
			if o.mu.Lock(); o.upload != nil && time.Since(o.began) >= checkpointEvery/2 {
				_, _ = o.upload.Checkpoint(ctx) // the commit will report whatever stands in the way
			}
			o.mu.Unlock()
		}
	}
}
