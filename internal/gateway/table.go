package gateway

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/auth"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

// idleLimit tells a file that is merely open from a transfer under way. Only the latter may outlast its access.
const idleLimit = 10 * time.Second

// Table holds the open transfers of one connection, for a protocol that names
// them by handle. Each leaves when it has ended. It is safe for concurrent use.
type Table struct {
	// Limit, unless 0, is how many may be open.
	Limit int

	mu     sync.Mutex
	open   map[core.Handle]*Transfer
	closed bool
}

// Add takes a transfer that has just been opened, or else ends it. It keeps
// nothing once ctx has ended, since the client would never hear of the handle.
func (tb *Table) Add(ctx context.Context, t *Transfer) (err error) {
	t.permit = auth.Permit{Holder: t.User, Writes: t.Upload != nil}
	t.lastUsed.Store(new(time.Now()))
	tb.mu.Lock()
	switch {
	case tb.closed || ctx.Err() != nil:
		err = fault.New(fault.Interrupted, "the session has ended")
	case tb.Limit > 0 && len(tb.open) >= tb.Limit:
		err = fault.New(fault.Limit, "at most %d files may be open; close some", tb.Limit)
	case tb.open == nil:
		tb.open, t.table = map[core.Handle]*Transfer{t.Handle(): t}, tb
	default:
		tb.open[t.Handle()], t.table = t, tb
	}
	tb.mu.Unlock()
	if err != nil {
		return t.Finish(ctx, err)
	}
	return nil
}

func (tb *Table) remove(handle core.Handle) {
	tb.mu.Lock()
	defer tb.mu.Unlock()
	delete(tb.open, handle)
}

func (tb *Table) find(handle core.Handle) *Transfer {
	tb.mu.Lock()
	defer tb.mu.Unlock()
	return tb.open[handle]
}

func (tb *Table) all() []*Transfer {
	tb.mu.Lock()
	defer tb.mu.Unlock()
	return slices.Collect(maps.Values(tb.open))
}

// Use returns a transfer, and notes that it is in use. It returns nil if the handle is not open.
func (tb *Table) Use(handle core.Handle) *Transfer {
	t := tb.find(handle)
	if t != nil {
		t.lastUsed.Store(new(time.Now()))
	}
	return t
}

// Advance takes a client's word for the bytes moved so far, where those do not pass through the door.
func (tb *Table) Advance(handle core.Handle, moved core.Bytes) {
	if t := tb.find(handle); t != nil && moved > t.Meter.Total() {
		t.Meter.Advance(0, 1, min(moved, core.MaxFileSize))
		t.lastUsed.Store(new(time.Now()))
	}
}

// Close releases all that is open, and refuses more.
func (tb *Table) Close(cause error) {
	tb.mu.Lock()
	tb.closed = true
	tb.mu.Unlock()
	var releases sync.WaitGroup // all at once, so that their checkpoints share commits
	for _, t := range tb.all() {
		releases.Go(func() { t.Release(cause) })
	}
	releases.Wait()
}

// Supervise closes the files whose access has been taken away. It returns nil when
// ctx ends, or the reason once the login has ended and nothing is open.
func (tb *Table) Supervise(ctx context.Context, login *auth.Login) error {
	for wasEmpty := false; pace.Sleep(ctx, auth.ReviewEvery); {
		open := tb.all()
		principal, err := login.Check(ctx)
		// It must be empty twice in a row, so that the answer to a commit has had time to leave.
		if len(open) == 0 && wasEmpty && fault.Is(err, fault.Unauthenticated) {
			return err
		}
		wasEmpty = len(open) == 0
		for _, t := range open {
			t.permit.Review(principal, err)
			why := t.permit.Overdue()
			if time.Since(*t.lastUsed.Load()) > idleLimit {
				why = t.permit.Lapsed()
			}
			if why != nil && t.running.Err() == nil {
				t.Log.Warn().Err(why).Str("path", string(t.Path)).Msg("closed a file whose access has been taken away")
				t.Release(fault.Wrap(fault.Interrupted, why, "the upload was stopped"))
			}
		}
	}
	return nil
}
