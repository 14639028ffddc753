package tape

import (
	"context"
	"errors"
	"io"
	"os"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// Put stores an object. Its stored length is checked only if there is a size command.
func (s *store) Put(ctx context.Context, name string, size core.Bytes, src backend.Source) error {
	if err := backend.CheckPut(name, size); err != nil {
		return err
	}
	file := s.spoolName()
	defer os.Remove(file)
	if err := spool(ctx, file, size, src); err != nil {
		return err
	}
	slots := s.others
	if backend.IsData(name) {
		slots = s.writes
	}
	// Even a put that fails may have replaced the object.
	defer s.staging.drop(name)
	if err := s.runIn(ctx, slots, s.put, call{name: name, file: file}); err != nil || !s.size.given() {
		return err
	}
	stored, err := s.askSize(ctx, slots, name)
	switch {
	case fault.Is(err, fault.NotFound):
		return fault.Wrap(fault.Unavailable, err, "the tape put command succeeded, but the size command sees nothing stored: check both")
	case err == nil && stored != size:
		return fault.New(fault.Unavailable, "the tape put command kept %d of %d bytes: check the library", stored, size)
	}
	return err
}

func spool(ctx context.Context, path string, size core.Bytes, src backend.Source) error {
	content, err := src.Open(ctx, size)
	if err != nil {
		return err
	}
	defer content.Close()
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return &core.FlushError{Cause: core.CauseServer, Err: localFailure(err)}
	}
	_, err = io.Copy(file, content)
	if err = errors.Join(err, file.Close()); err != nil && content.Err() == nil {
		return &core.FlushError{Cause: core.CauseServer, Err: localFailure(err)}
	}
	return content.Err()
}

func (s *store) Delete(ctx context.Context, name string) error {
	if err := backend.CheckName(name); err != nil {
		return err
	}
	defer s.staging.drop(name)
	if err := s.runIn(ctx, s.others, s.remove, call{name: name}); !fault.Is(err, fault.NotFound) {
		return err
	}
	return nil
}
