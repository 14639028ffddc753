package backendtest

import (
	"context"
	"errors"

	"github.com/gleaner-grid/gleaner/durable/backend"
)

// Recall recalls the objects as one batch, and returns each one's outcome.
func Recall(ctx context.Context, a backend.Archive, names ...string) []error {
	outcomes := make([]error, len(names))
	batch := make([]backend.Recall, len(names))
	for i, name := range names {
		outcomes[i] = errors.New("no outcome was reported")
		batch[i] = backend.Recall{Name: name, Context: ctx, Started: func() {}, Done: func(err error) { outcomes[i] = err }}
	}
	a.Recall(ctx, batch)
	return outcomes
}
