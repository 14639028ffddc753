package dir

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core"
)

func (s *store) Get(ctx context.Context, name string, offset, length core.Bytes) (io.ReadCloser, error) {
	if err := errors.Join(ctx.Err(), backend.CheckGet(name, offset, length)); err != nil {
		return nil, err
	}
	file, err := os.Open(s.path(name))
	if err != nil {
		return nil, s.failure(name, err)
	}
	info, err := file.Stat()
	if err == nil && !info.Mode().IsRegular() {
		err = fs.ErrNotExist
	}
	if err != nil {
		_ = file.Close()
		return nil, s.failure(name, err)
	}
	if length, err = describe(name, info).Span(offset, length); err != nil {
		_ = file.Close()
		return nil, err
	}
	return &section{ctx: ctx, file: file, next: offset, end: offset + length}, nil
}

// section reads a range of a file, all of it or an error.
type section struct {
	ctx       context.Context
	file      *os.File
	next, end core.Bytes
}

func (s *section) Read(p []byte) (int, error) {
	if s.next == s.end {
		return 0, io.EOF
	}
	if err := s.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := s.file.ReadAt(p[:min(core.Bytes(len(p)), s.end-s.next)], int64(s.next))
	s.next += core.Bytes(n)
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	if err != nil {
		return n, explain(err)
	}
	return n, nil
}

func (s *section) Close() error { return s.file.Close() }
