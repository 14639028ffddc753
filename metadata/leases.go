package metadata

import (
	"context"
	"crypto/rand"
	"sync"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// locator is an open read or upload.
type locator interface {
	Locate(ctx context.Context, asker core.NodeID, id core.ChunkID, failures []core.Failure) ([]core.Holder, error)
}

// placer is an open upload, a pull, or the making of parity.
type placer interface {
	Place(ctx context.Context, asker core.NodeID, c core.Chunk) (core.ChunkID, []core.Holder, error)
	Stored(ctx context.Context, asker core.NodeID, id core.ChunkID, on []core.NodeID, failures []core.Failure) ([]core.Holder, error)
}

// leases finds what is open by its handle. A lease lasts until its owner ends
// it, however long that is.
type leases struct {
	mu   sync.Mutex
	open map[core.Handle]any // a locator, a placer or both
}

func (l *leases) add(what any) core.Handle {
	handle := core.Handle(rand.Text())
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.open == nil {
		l.open = map[core.Handle]any{}
	}
	l.open[handle] = what
	return handle
}

func (l *leases) remove(handle core.Handle) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.open, handle)
}

func find[T any](l *leases, handle core.Handle) (T, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	what, ok := l.open[handle].(T)
	if !ok {
		return what, fault.New(fault.Interrupted, "the transfer has ended")
	}
	return what, nil
}

// Locate implements core.Broker.
func (s *Service) Locate(ctx context.Context, lease core.Lease, id core.ChunkID, failures []core.Failure) ([]core.Holder, error) {
	open, err := find[locator](&s.leases, lease.Handle)
	if err != nil {
		return nil, err
	}
	return open.Locate(ctx, lease.Asker, id, failures)
}

// Place implements core.Broker.
func (s *Service) Place(ctx context.Context, lease core.Lease, c core.Chunk) (core.ChunkID, []core.Holder, error) {
	open, err := find[placer](&s.leases, lease.Handle)
	if err != nil {
		return core.ChunkID{}, nil, err
	}
	return open.Place(ctx, lease.Asker, c)
}

// Stored implements core.Broker.
func (s *Service) Stored(ctx context.Context, lease core.Lease, id core.ChunkID, on []core.NodeID, failures []core.Failure) ([]core.Holder, error) {
	open, err := find[placer](&s.leases, lease.Handle)
	if err != nil {
		return nil, err
	}
	return open.Stored(ctx, lease.Asker, id, on, failures)
}
