package client

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

const reportEvery = time.Second

// meters counts the bytes moved under each open handle, which the server cannot see.
type meters struct {
	mu   sync.Mutex
	open map[string]*atomic.Int64
}

func (m *meters) begin(handle string) *atomic.Int64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.open == nil {
		m.open = map[string]*atomic.Int64{}
	}
	m.open[handle] = new(atomic.Int64)
	return m.open[handle]
}

// end returns the last count.
func (m *meters) end(handle string) int64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	defer delete(m.open, handle)
	if meter := m.open[handle]; meter != nil {
		return meter.Load()
	}
	return 0
}

func (m *meters) read() map[string]int64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	moved := make(map[string]int64, len(m.open))
	for handle, meter := range m.open {
		moved[handle] = meter.Load()
	}
	return moved
}

// report sends the server the progress of open files, until the login ends. The
// reply names benefactors that are offline, whose requests are then cancelled.
func (l *login) report() {
	for pace.Sleep(l.ended, reportEvery) {
		if moved := l.meters.read(); len(moved) > 0 {
			ctx, cancel := context.WithTimeout(l.ended, loginTime)
			reply, _ := l.files.Progress(ctx, &wire.ProgressRequest{Moved: moved}) // the transfers meet any fault themselves
			cancel()
			for _, id := range reply.GetOffline() {
				if len(id) == len(core.NodeID{}) {
					l.chunks.CancelRequests(core.NodeID(id))
				}
			}
		}
	}
}
