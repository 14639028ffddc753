package copier

import (
	"context"
	"errors"
	"io"
	"io/fs"

	"github.com/gleaner-grid/gleaner/client"
	"github.com/gleaner-grid/gleaner/internal/core"
)

type store struct{ *client.Client }

func (s store) stat(ctx context.Context, name string) (fs.FileInfo, error) { return s.Stat(ctx, name) }
func (s store) mkdirAll(ctx context.Context, name string) error            { return s.MkdirAll(ctx, name) }
func (s store) adler(ctx context.Context, name string) (uint32, error)     { return s.Adler32(ctx, name) }

func (s store) readDir(ctx context.Context, name string) ([]fs.DirEntry, error) {
	return s.ReadDir(ctx, name)
}

func (s store) open(ctx context.Context, name string) (*source, error) {
	file, err := s.Open(ctx, name)
	if err != nil {
		return nil, err
	}
	info, _ := file.Stat() // Stat of an open file never fails
	return &source{
		ReadCloser: file, size: info.Size(), modTime: info.ModTime(),
		seeker: file, version: info.Sys().(client.Details).Version, adler: file.Adler32,
	}, nil
}

func (s store) write(ctx context.Context, name string, from *source, moved func(int64)) error {
	// A pipe is never resumed, since it cannot be read again if the resume fails.
	// Nor is a small file: those in /proc are not the size that they claim.
	options := &client.CreateOptions{}
	if from.size > int64(core.BlockSize) {
		options.Size, options.Resume = from.size, true
	}
	w, err := s.Create(ctx, name, options)
	if err != nil {
		return err
	}
	defer w.Abort()
	if err := copyBuffered(io.MultiWriter(w, counter(moved)), from.ReadCloser); err != nil {
		return err
	}
	if err := w.Close(); err != nil || from.modTime.IsZero() {
		return err
	}
	// Whoever may write another's file may still not set its time.
	if err := s.SetModTime(ctx, name, from.modTime); !errors.Is(err, fs.ErrPermission) {
		return err
	}
	return nil
}
