package crashfs

import (
	"bytes"
	"io"
	"io/fs"
	"syscall"
)

type file struct {
	fs       *FS
	node     *node
	path     string
	boot     int
	writable bool
	closed   bool
	offset   int64
}

// admit needs f.fs.mu.
func (f *file) admit(op Op) error {
	switch {
	case f.closed:
		return pathError(op, f.path, fs.ErrClosed)
	case f.boot != f.fs.boots:
		return pathError(op, f.path, ErrPowerCut)
	}
	return pathError(op, f.path, f.fs.admit(op, f.path))
}

// Write only appends. On a full disk it writes what fits, as a real one does.
func (f *file) Write(p []byte) (int, error) {
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	if err := f.admit(Write); err != nil {
		return 0, err
	}
	if !f.writable || f.offset != int64(len(f.node.data)) {
		return 0, pathError(Write, f.path, syscall.EBADF)
	}
	n := min(int64(len(p)), int64(f.fs.free()))
	f.node.data = append(f.node.data, p[:n]...)
	f.offset += n
	if n < int64(len(p)) {
		return int(n), pathError(Write, f.path, syscall.ENOSPC)
	}
	return len(p), nil
}

func (f *file) Sync() error {
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	err := f.admit(Sync)
	if err == nil {
		f.node.synced = len(f.node.data)
	}
	return err
}

func (f *file) ReadAt(p []byte, offset int64) (int, error) {
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	if err := f.admit(Read); err != nil {
		return 0, err
	}
	return bytes.NewReader(f.node.data).ReadAt(p, offset)
}

func (f *file) Read(p []byte) (int, error) {
	n, err := f.ReadAt(p, f.offset)
	f.offset += int64(n)
	return n, err
}

func (f *file) Seek(offset int64, whence int) (int64, error) {
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	switch whence {
	case io.SeekCurrent:
		offset += f.offset
	case io.SeekEnd:
		offset += int64(len(f.node.data))
	}
	if offset < 0 {
		return 0, pathError("seek", f.path, syscall.EINVAL)
	}
	f.offset = offset
	return offset, nil
}

func (f *file) Close() error {
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	if f.closed {
		return pathError("close", f.path, fs.ErrClosed)
	}
	f.closed = true
	return nil
}
