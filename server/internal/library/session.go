package library

import (
	"context"
	"maps"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/auth"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/gateway/activity"
	"github.com/gleaner-grid/gleaner/internal/transfer"
	"github.com/gleaner-grid/gleaner/metadata"
	"github.com/gleaner-grid/gleaner/server/internal/tracker"
)

const (
	// maxOpen bounds one session's open files.
	maxOpen         = 4096
	checkpointEvery = auth.ReviewEvery
	// restLimit tells a file that is merely open from a transfer under way. Only the latter outlasts its access.
	restLimit = 10 * time.Second
)

type session struct {
	login   *auth.Login
	client  netip.Addr
	log     zerolog.Logger
	board   *activity.Board
	tracker *tracker.Tracker
	// committing counts the uploads that have left open, and are not yet answered.
	committing atomic.Int32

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
	// permit belongs to run. used is when the client last did anything with the file.
	permit auth.Permit
	used   atomic.Pointer[time.Time]

	// mu keeps a checkpoint and the upload's end apart. upload is nil after that.
	mu      sync.Mutex
	upload  transfer.Upload
	appends bool
}

func (se caller) add(handle core.Handle, o *opened) (err error) {
	o.permit = auth.Permit{Holder: se.user, Writes: o.reading == nil}
	o.used.Store(new(time.Now()))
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

// use is find for a call that shows the file to be in use.
func (se *session) use(handle core.Handle) *opened {
	o := se.find(handle)
	if o != nil {
		o.used.Store(new(time.Now()))
	}
	return o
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
func (o *opened) advance(moved core.Bytes) {
	before := o.meter.Total()
	o.meter.Advance(0, 1, min(moved, core.MaxFileSize))
	if o.meter.Total() != before {
		o.used.Store(new(time.Now()))
	}
}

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

// run saves the progress of uploads, and closes the files whose access has been taken
// away. It returns when ctx ends, or with the reason once the login has ended and nothing is open.
func (se *session) run(ctx context.Context) error {
	tick := time.NewTicker(checkpointEvery)
	defer tick.Stop()
	for wasIdle := false; ; {
		select {
		case <-ctx.Done():
			return nil
		case <-tick.C:
		}
		se.mu.Lock()
		open := maps.Clone(se.open)
		se.mu.Unlock()
		principal, err := se.login.Check(ctx)
		// Twice in a row, so that the answer to a commit has had time to leave.
		idle := len(open) == 0 && se.committing.Load() == 0
		if idle && wasIdle && fault.Is(err, fault.Unauthenticated) {
			se.log.Info().Err(err).Msg("session ended")
			return err
		}
		wasIdle = idle
		for handle, o := range open {
			o.permit.Review(principal, err)
			if why := o.mustClose(); why != nil {
				se.withdraw(handle, why)
			} else {
				o.checkpoint(ctx)
			}
		}
	}
}

// mustClose returns why the file may not stay open, or nil.
func (o *opened) mustClose() error {
	if time.Since(*o.used.Load()) > restLimit {
		return o.permit.Lapsed()
	}
	return o.permit.Overdue()
}

func (se *session) withdraw(handle core.Handle, why error) {
	if o := se.take(handle); o != nil {
		se.log.Warn().Err(why).Str("path", string(o.path)).Msg("closed a file whose access has been taken away")
		se.abandon(o, false)
	}
}

func (o *opened) checkpoint(ctx context.Context) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.upload != nil && time.Since(o.began) >= checkpointEvery/2 {
		_, _ = o.upload.Checkpoint(ctx) // the commit will report whatever stands in the way
	}
}
