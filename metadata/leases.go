package metadata

import (
	"context"
	"crypto/rand"
	"sync"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/fault"
)

// locator is an open read or upload.
type locator interface {
	Locate(ctx context.Context, asker core.NodeID, id core.ChunkID, failures []core.Failure) ([]core.Holder, error)
}

// leases finds what is open by its handle. A lease lasts until its owner ends
// it, however long that is.
type leases struct {
	mu   sync.Mutex
	open map[core.Handle]locator
}

func (l *leases) add(what locator) core.Handle {
	handle := core.Handle(rand.Text())
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.open == nil {
		l.open = map[core.Handle]locator{}
	}
	l.open[handle] = what
	return handle
}

func (l *leases) remove(handle core.Handle) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.open, handle)
}

func find[T locator](l *leases, handle core.Handle) (T, error) {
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
	u, err := find[*upload](&s.leases, lease.Handle)
	if err != nil {
		return core.ChunkID{}, nil, err
	}
	if err := u.mayReach(c.End()); err != nil {
		return core.ChunkID{}, nil, err
	}
	if u.policy.Write == core.Optimistic {
		if err := s.admit(ctx, min(c.Length, core.MaxChunkSize)); err != nil {
			return core.ChunkID{}, nil, err
		}
	}
	return u.draft.Place(lease.Asker, c)
}

// Stored implements core.Broker.
func (s *Service) Stored(_ context.Context, lease core.Lease, id core.ChunkID, on []core.NodeID, failures []core.Failure) ([]core.Holder, error) {
	u, err := find[*upload](&s.leases, lease.Handle)
	if err != nil {
		return nil, err
	}
	c, targets, err := u.draft.Stored(lease.Asker, id, on, failures)
	if err == nil && len(targets) == 0 {
		u.add(c)
	}
	return targets, err
}
