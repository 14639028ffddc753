package s3

import (
	"context"
	"errors"
	"hash/crc32"
	"io"
	"sync"
	"sync/atomic"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core"
)

var errAnsweredEarly = errors.New("it answered before it had the whole body")

// feed lends runs of one reading of a source to requests. net/http may go on
// reading a body after its request has returned, so each loan is called in.
type feed struct {
	content *backend.Content
	stop    context.CancelFunc // makes a blocked read of content return
	stopped atomic.Bool

	mu      sync.Mutex
	sum     uint32 // CRC-32 of all that was read
	failure error  // the source's own, not one caused by stop
}

// lend gives send the next length bytes. When it returns nothing is reading
// them, and after an error the feed is spent.
func (f *feed) lend(length core.Bytes, send func(io.Reader) error) error {
	l := &loan{feed: f}
	l.left.Store(int64(length))
	err := send(l)
	if l.left.Load() > 0 {
		f.stopped.Store(true)
		f.stop()
		if err == nil {
			err = errAnsweredEarly
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	return err
}

type loan struct {
	*feed
	left atomic.Int64
}

func (l *loan) Read(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.left.Load() == 0:
		return 0, io.EOF
	case l.stopped.Load():
		return 0, errAnsweredEarly
	}
	n, err := l.content.Read(p[:min(int64(len(p)), l.left.Load())])
	l.sum = crc32.Update(l.sum, crc32.IEEETable, p[:n])
	l.left.Add(-int64(n))
	if failure := l.content.Err(); failure != nil && !l.stopped.Load() {
		l.failure = failure
	}
	return n, err
}
