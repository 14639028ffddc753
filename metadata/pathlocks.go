package metadata

import (
	"context"
	"sync"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// pathLocks lets patches of one file commit in turn, so that they do not keep
// making each other start over. Correctness does not rest on it.
type pathLocks struct {
	mu   sync.Mutex
	held map[core.Path]chan struct{}
}

func (l *pathLocks) lock(ctx context.Context, p core.Path) (unlock func(), err error) {
	for {
		l.mu.Lock()
		released, taken := l.held[p]
		if !taken {
			if l.held == nil {
				l.held = map[core.Path]chan struct{}{}
			}
			released = make(chan struct{})
			l.held[p] = released
		}
		l.mu.Unlock()
		if !taken {
			return func() {
				l.mu.Lock()
				defer l.mu.Unlock()
				delete(l.held, p)
				close(released)
			}, nil
		}
		select {
		case <-released:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}
