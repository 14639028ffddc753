package client

import (
	"context"
	"io/fs"
)

// FS returns the store as a file system, whose calls and files end with ctx. It
// is also an fs.StatFS and an fs.ReadDirFS, and its files are *[File].
func (c *Client) FS(ctx context.Context) fs.FS { return fileSystem{ctx, c} }

type fileSystem struct {
	ctx    context.Context
	client *Client
}

func checkName(op, name string) error {
	if !fs.ValidPath(name) {
		return &fs.PathError{Op: op, Path: name, Err: fs.ErrInvalid}
	}
	return nil
}

func (f fileSystem) Open(name string) (fs.File, error) {
	if err := checkName("open", name); err != nil {
		return nil, err
	}
	file, err := f.client.Open(f.ctx, name)
	if err != nil {
		return nil, err
	}
	return file, nil
}

func (f fileSystem) Stat(name string) (fs.FileInfo, error) {
	if err := checkName("stat", name); err != nil {
		return nil, err
	}
	return f.client.Stat(f.ctx, name)
}

func (f fileSystem) ReadDir(name string) ([]fs.DirEntry, error) {
	if err := checkName("readdir", name); err != nil {
		return nil, err
	}
	return f.client.ReadDir(f.ctx, name)
}
