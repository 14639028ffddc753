package s3

import (
	"context"

	"github.com/minio/minio-go/v7"
	"golang.org/x/sync/errgroup"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

const (
	// restoreDays is how long the store keeps a recalled object readable.
	restoreDays = 3
	// parallelRecalls bounds the requests of one batch that are under way.
	parallelRecalls = 8
)

func (s *store) Traits() backend.Traits {
	return backend.Traits{Offline: s.storageClass == "GLACIER" || s.storageClass == "DEEP_ARCHIVE", Metered: true}
}

// Discard has nothing to drop: the recalled copy is the store's own.
func (s *store) Discard(string) {}

func (s *store) Recall(_ context.Context, batch []backend.Recall) {
	var group errgroup.Group
	group.SetLimit(parallelRecalls)
	for _, r := range batch {
		group.Go(func() error {
			r.Started()
			r.Done(s.recall(r.Context, r.Name))
			return nil
		})
	}
	_ = group.Wait() // each error went to its Done
}

// recall starts to restore an object unless a trial read shows that it is
// online. Its class does not say that, and a restored copy may have expired.
func (s *store) recall(ctx context.Context, name string) error {
	if err := backend.CheckName(name); err != nil {
		return err
	}
	info, err := s.client.StatObject(ctx, s.bucket, s.prefix+name, minio.StatObjectOptions{})
	if err != nil {
		return s.failure(ctx, name, err)
	}
	if info.Restore != nil && info.Restore.OngoingRestore {
		return errArchived()
	}
	length := backend.ToEnd
	if info.Size > 0 {
		length = 1
	}
	body, err := s.Get(ctx, name, 0, length)
	if err == nil {
		return body.Close()
	}
	if !fault.Is(err, fault.Pending) {
		return err
	}
	var request minio.RestoreRequest
	// INTELLIGENT_TIERING restores an object permanently, and refuses a number of
	// days.
	if info.Metadata.Get("X-Amz-Storage-Class") != "INTELLIGENT_TIERING" {
		request.SetDays(restoreDays)
	}
	err = s.client.RestoreObject(ctx, s.bucket, s.prefix+name, "", request)
	if err != nil && reply(err).Code != "RestoreAlreadyInProgress" {
		return s.failure(ctx, name, err)
	}
	return errArchived()
}

func errArchived() error {
	return fault.New(fault.Pending, "the data is in an S3 archive class and must be recalled; try again later")
}
