package metadata

import (
	"context"
	"time"

	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

// These are the namespace's methods that a released Service offered. Gleaner itself uses none of them.

// Commit makes a version the content of a file.
//
// Deprecated: use OpenWrite, which also makes the bytes safe.
func (s *Service) Commit(ctx context.Context, w namespace.Write) error {
	return s.commitVersion(ctx, w)
}

// PurgeTrash is the released name of EmptyTrash.
//
// Deprecated: use EmptyTrash.
func (s *Service) PurgeTrash(ctx context.Context, before time.Time) (int, error) {
	return s.EmptyTrash(ctx, before)
}

// Versions calls fn with every version.
//
// Deprecated: use the namespace's.
func (s *Service) Versions(ctx context.Context, fn func(namespace.Stored) error) error {
	return s.namespace.Versions(ctx, fn)
}

// Doomed returns copies that the durable tier should delete.
//
// Deprecated: Run deletes them.
func (s *Service) Doomed(ctx context.Context, limit int) ([]namespace.Doomed, error) {
	return s.namespace.Doomed(ctx, limit)
}

// ExpirePending drops the interrupted uploads that were last saved before the given time.
//
// Deprecated: Run drops them.
func (s *Service) ExpirePending(ctx context.Context, before time.Time) (int, error) {
	return s.namespace.ExpirePending(ctx, before)
}

// Settle waits until all that has been read is on disk.
//
// Deprecated: the Service does so wherever it is needed.
func (s *Service) Settle(ctx context.Context) error { return s.namespace.Sync(ctx) }
