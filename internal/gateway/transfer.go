package gateway

import (
	"cmp"
	"context"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/auth"
	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/gateway/activity"
	"github.com/gleaner-grid/gleaner/internal/store"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
	"github.com/gleaner-grid/gleaner/internal/transfer"
)

// checkpointEvery spaces out an upload's checkpoints, each of which costs a commit.
const checkpointEvery = 3 * time.Second

// Request is a door's description of a transfer.
type Request struct {
	Direction core.Direction
	Path      core.Path
	User      core.User
	Client    netip.Addr
	// MayIdle marks a file that its client may keep open and never read.
	MayIdle bool
	// Log gets one line when the transfer ends. ReplyCode, if set, gives that line the door's answer.
	Log       zerolog.Logger
	ReplyCode func(error) int
}

// Transfer is one download or upload. A door opens it, calls Begin when bytes
// are about to move, and ends it with Finish or Release. Only the first ending counts.
type Transfer struct {
	Request
	// Reading or Upload is set once the file is open. The Transfer closes it.
	Reading store.Reading
	Upload  store.Upload
	Meter   transfer.Meter
	// Result is for the log, and the door sets it. Without Bytes, the meter's total is logged.
	Result transfer.Result
	// OnCheckpoint, if set before Begin, hears what a resume could skip. It is not called after the end.
	OnCheckpoint func(saved ranges.Set)
	// OnEnd, if set, is called when the transfer has ended.
	OnEnd func()

	gateway *Gateway
	created time.Time
	kind    store.WriteKind
	// running is cancelled at the end, which cuts a checkpoint short.
	running context.Context
	cancel  context.CancelFunc
	// These are for the Table that holds it, if any.
	table    *Table
	permit   auth.Permit
	lastUsed atomic.Pointer[time.Time]

	// mu keeps Begin, checkpoints and the end apart.
	mu         sync.Mutex
	ended      bool
	leaveBoard func(error) // nil before Begin
}

// ErrEnded returns the error for a transfer that is not open.
func ErrEnded() error { return fault.New(fault.Interrupted, "the transfer has ended") }

// NewTransfer starts a transfer's clock. It holds nothing until it is opened.
func (g *Gateway) NewTransfer(r Request) *Transfer {
	t := &Transfer{Request: r, gateway: g, created: time.Now()}
	t.running, t.cancel = context.WithCancel(context.Background())
	return t
}

// OpenRead opens a download.
func (t *Transfer) OpenRead(ctx context.Context) (err error) {
	t.Reading, err = t.gateway.store.OpenRead(ctx, t.User, t.Path)
	return err
}

// OpenWrite opens an upload.
func (t *Transfer) OpenWrite(ctx context.Context, intent store.Intent) (err error) {
	t.kind = intent.Kind
	t.Upload, err = t.gateway.store.OpenWrite(ctx, t.User, t.Path, intent)
	return err
}

// Appends tells whether the upload adds to the end of its file.
func (t *Transfer) Appends() bool { return t.kind == store.Append }

// Handle returns that of the open file.
func (t *Transfer) Handle() core.Handle {
	if t.Reading != nil {
		return t.Reading.Handle()
	}
	return t.Upload.Handle()
}

// Begin shows the transfer on the board, and starts an upload's checkpoints. size is 0 if it is not known.
func (t *Transfer) Begin(size core.Bytes) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ended {
		return
	}
	t.leaveBoard = t.gateway.board.Begin(activity.Transfer{
		Direction: t.Direction, Path: t.Path, User: t.User.Name, Client: t.Client, Size: size, Meter: &t.Meter, MayIdle: t.MayIdle,
	})
	if t.Upload != nil {
		go t.keepCheckpointing()
	}
}

// keepCheckpointing ignores failures, since the commit will report whatever stands in the way.
func (t *Transfer) keepCheckpointing() {
	for pace.Sleep(t.running, checkpointEvery) {
		_, _ = t.Checkpoint(t.running)
	}
}

// Checkpoint saves an upload's progress now, and returns what a resume could skip.
func (t *Transfer) Checkpoint(ctx context.Context) (ranges.Set, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ended || t.Upload == nil {
		return nil, ErrEnded()
	}
	saved, err := t.Upload.Checkpoint(ctx)
	if err == nil && len(saved) > 0 && t.OnCheckpoint != nil {
		t.OnCheckpoint(saved)
	}
	return saved, err
}

// Finish ends the transfer, and returns how it went. With no failure, an upload
// is committed. Otherwise it is abandoned, and leaves no trace if it had not begun.
func (t *Transfer) Finish(ctx context.Context, failure error) error {
	return t.end(func() error {
		switch {
		case t.Upload == nil:
		case failure == nil:
			return t.Upload.Commit(ctx)
		case t.leaveBoard == nil:
			t.Upload.Abandon(fault.Wrap(fault.NoConnection, failure, "the upload did not begin"))
		default:
			t.Upload.Abandon(failure)
		}
		return failure
	})
}

// Commit is Finish for an upload whose whole file must have the expected checksum, if that is not nil.
func (t *Transfer) Commit(ctx context.Context, expected *checksum.Digest) error {
	return t.end(func() error {
		if expected != nil {
			t.Upload.Expect(*expected)
		}
		return t.Upload.Commit(ctx)
	})
}

// Release ends a transfer whose client has let go of it. A download counts as
// done. An upload is abandoned, for the cause given.
func (t *Transfer) Release(cause error) {
	_ = t.end(func() error { // nobody is waiting to hear
		if t.Upload == nil {
			return nil
		}
		t.Upload.Abandon(cause)
		return cause
	})
}

// end runs conclude unless the transfer has ended, and records what that returns.
func (t *Transfer) end(conclude func() error) error {
	t.cancel()
	t.mu.Lock()
	wasEnded := t.ended
	t.ended = true
	t.mu.Unlock()
	if wasEnded {
		return ErrEnded()
	}
	err := conclude()
	if t.OnEnd != nil {
		t.OnEnd()
	}
	if t.Reading != nil {
		t.Reading.Close()
	}
	if t.leaveBoard != nil {
		t.leaveBoard(err)
	}
	if t.table != nil {
		t.table.remove(t.Handle())
	}
	t.writeLog(err)
	return err
}

func (t *Transfer) writeLog(err error) {
	line := t.Log.Info()
	if err != nil {
		line = t.Log.Warn().Err(err)
	}
	line.Str("direction", string(t.Direction)).Str("path", string(t.Path)).Int64("bytes", int64(cmp.Or(t.Result.Bytes, t.Meter.Total()))).
		Float64("seconds", time.Since(t.created).Round(time.Millisecond).Seconds()).Str("route", string(t.Result.Route))
	if t.ReplyCode != nil {
		line.Int("reply", t.ReplyCode(err))
	}
	line.Msg("transfer")
}
