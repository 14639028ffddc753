package bolt

import (
	"context"
	"sync"

	"go.etcd.io/bbolt"
	berrors "go.etcd.io/bbolt/errors"

	"github.com/gleaner-grid/gleaner/metadata/kv"
)

// A commit takes no further update beyond either limit. bbolt splits pages
// only on commit, so its cost per write grows with the size of a transaction.
const (
	maxBatchUpdates = 1024
	maxBatchWrites  = 8192
)

type store struct {
	db *bbolt.DB
	// queue has no buffer: callers wait in the send, where their context can
	// still withdraw them, and an update that was received is accepted.
	queue     chan *update
	closing   chan struct{}
	closeOnce func() error
	committer sync.WaitGroup
}

type update struct {
	fn   func(kv.Txn) error
	err  error
	done chan struct{}
}

func (s *store) View(ctx context.Context, fn func(kv.Reader) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	tx, err := s.db.Begin(false)
	if err != nil {
		return storageError(err)
	}
	defer func() { _ = tx.Rollback() }() // fails only if the transaction has ended
	return fn(reader{tx.Bucket([]byte(bucketName))})
}

func (s *store) Update(ctx context.Context, fn func(kv.Txn) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	u := &update{fn: fn, done: make(chan struct{})}
	select {
	case s.queue <- u:
		<-u.done
		return u.err
	case <-s.closing:
		return storageError(berrors.ErrDatabaseNotOpen)
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (s *store) Close() error { return s.closeOnce() }

func (s *store) shutDown() error {
	close(s.closing)
	s.committer.Wait()
	return storageError(s.db.Close())
}

func (s *store) commitUntilClosed() {
	for {
		select {
		case <-s.closing:
			return
		case first := <-s.queue:
			batch, err := s.commit(first)
			for _, u := range batch {
				// A failed commit replaces even an update's own error, which may rest
				// on writes that were never committed.
				if err != nil {
					u.err = storageError(err)
				}
				close(u.done)
			}
		}
	}
}

// commit runs first, and every update that is already waiting, in one bbolt
// transaction. It returns the updates that it took.
func (s *store) commit(first *update) ([]*update, error) {
	batch := []*update{first}
	tx, err := s.db.Begin(true)
	if err != nil {
		return batch, err
	}
	defer func() { _ = tx.Rollback() }() // fails only if the transaction has ended
	bucket, writes := tx.Bucket([]byte(bucketName)), 0
	for i := 0; i < len(batch); i++ {
		u, changes := batch[i], newOverlay(bucket)
		if u.err = u.fn(changes); u.err == nil {
			if err := changes.apply(); err != nil {
				return batch, err
			}
			writes += len(changes.writes)
		}
		if len(batch) < maxBatchUpdates && writes < maxBatchWrites {
			select {
			case next := <-s.queue:
				batch = append(batch, next)
			default:
			}
		}
	}
	if writes == 0 {
		return batch, nil
	}
	return batch, tx.Commit()
}
