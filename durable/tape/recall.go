package tape

import (
	"context"
	"os"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

func (s *store) Discard(name string) { s.staging.drop(name) }

func (s *store) Recall(ctx context.Context, batch []backend.Recall) {
	var offline []backend.Recall
	for _, r := range batch {
		if err := backend.CheckName(r.Name); err != nil || !backend.IsData(r.Name) || s.staging.renew(r.Name) {
			r.Done(err)
		} else {
			offline = append(offline, r)
		}
	}
	announced := s.announce(ctx, offline)
	var running sync.WaitGroup
	defer running.Wait()
	for _, r := range offline {
		err := announced
		if err == nil {
			err = s.recalls.Acquire(r.Context, 1)
		}
		if err != nil {
			r.Done(err)
			continue
		}
		r.Started()
		running.Go(func() {
			defer s.recalls.Release(1)
			r.Done(s.fetch(r.Context, r.Name))
		})
	}
}

// announce gives the stage command the whole batch, so that the library can
// plan its mounts. The command is killed once nothing in the batch is wanted.
func (s *store) announce(ctx context.Context, batch []backend.Recall) error {
	if !s.stage.given() || len(batch) == 0 {
		return nil
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var names strings.Builder
	var unwanted atomic.Int64
	for _, r := range batch {
		if r.Context.Err() == nil {
			names.WriteString(r.Name + "\n")
		}
		stop := context.AfterFunc(r.Context, func() {
			if unwanted.Add(1) == int64(len(batch)) {
				cancel()
			}
		})
		defer stop()
	}
	file := s.spoolName()
	defer os.Remove(file)
	if err := os.WriteFile(file, []byte(names.String()), 0o600); err != nil {
		return localFailure(err)
	}
	// One absent object must not fail the rest. Its own get will report it.
	if err := s.run(ctx, s.stage, call{file: file}); !fault.Is(err, fault.NotFound) {
		return err
	}
	return nil
}

// fetch recalls one object. It holds the name's lock until the copy is staged,
// so that a later Put or Delete drops the copy.
func (s *store) fetch(ctx context.Context, name string) error {
	if err := s.staging.awaitRoom(ctx, s.timeout); err != nil {
		return err
	}
	unlock, err := s.names.lock(ctx, name)
	if err != nil {
		return err
	}
	defer unlock()
	if s.staging.renew(name) {
		return nil
	}
	path := s.spoolName()
	defer os.Remove(path)
	if err := s.run(ctx, s.get, call{name: name, file: path}); err != nil {
		return err
	}
	file, size, err := openFetched(path)
	if err != nil {
		return err
	}
	// Sync fails where a file must be writable to be synced. The copy is then
	// only less likely to survive a power cut, and its reader verifies it.
	_ = file.Sync()
	_ = file.Close()
	return s.staging.admit(name, path, size)
}
