package tape

import (
	"context"
	"errors"
	"io"
	"os"
	"sync"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// Get cannot tell an absent data object from an offline one. Its recall does.
func (s *store) Get(ctx context.Context, name string, offset, length core.Bytes) (io.ReadCloser, error) {
	if err := errors.Join(ctx.Err(), backend.CheckGet(name, offset, length)); err != nil {
		return nil, err
	}
	file, size, release, err := s.open(ctx, name)
	if err != nil {
		return nil, err
	}
	r := &reader{ctx: ctx, file: file, offset: offset, release: sync.OnceFunc(release)}
	if r.left, err = (backend.Object{Name: name, Size: size}).Span(offset, length); err != nil {
		_ = r.Close()
		return nil, err
	}
	return r, nil
}

// open returns a local copy of an object. release is called after it is closed.
func (s *store) open(ctx context.Context, name string) (file *os.File, size core.Bytes, release func(), err error) {
	if backend.IsData(name) {
		return s.staging.open(name)
	}
	path := s.spoolName()
	release = func() { _ = os.Remove(path) }
	if err = s.runIn(ctx, s.others, s.get, call{name: name, file: path}); err == nil {
		file, size, err = openFetched(path)
	}
	if err != nil {
		release()
	}
	return file, size, release, err
}

// openFetched opens what a get command that succeeded should have left.
func openFetched(path string) (*os.File, core.Bytes, error) {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() {
		return nil, 0, fault.Wrap(fault.Unavailable, err, "the tape get command succeeded but wrote nothing: check the order of its arguments")
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, 0, localFailure(err)
	}
	return file, core.Bytes(info.Size()), nil
}

// reader gives exactly the bytes asked for, or an error.
type reader struct {
	ctx          context.Context
	file         *os.File
	offset, left core.Bytes
	release      func()
}

func (r *reader) Read(p []byte) (int, error) {
	if r.left == 0 {
		return 0, io.EOF
	}
	if err := r.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := r.file.ReadAt(p[:min(core.Bytes(len(p)), r.left)], int64(r.offset))
	r.offset, r.left = r.offset+core.Bytes(n), r.left-core.Bytes(n)
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	if err != nil {
		return n, localFailure(err)
	}
	return n, nil
}

func (r *reader) Close() error {
	defer r.release()
	return r.file.Close()
}
