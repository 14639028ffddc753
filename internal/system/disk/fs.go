// Package disk makes the file system a parameter, and writes files and folders
// so that they survive a power cut. It knows nothing of what they hold.
package disk

import (
	"errors"
	"io"
	"io/fs"
	"os"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// FS is as much of a file system as Gleaner needs. Paths are the operating
// system's. Errors match fs.ErrNotExist and fs.ErrExist where those apply.
type FS interface {
	// Open opens a file for reading.
	Open(path string) (File, error)
	// Create makes a file for writing, and fails if the name is taken.
	Create(path string, perm fs.FileMode) (File, error)
	// Mkdir makes one folder, whose parent must exist.
	Mkdir(path string, perm fs.FileMode) error
	// Rename replaces any file at the new name in one step.
	Rename(from, to string) error
	Remove(path string) error
	Stat(path string) (fs.FileInfo, error)
	// ReadDir lists a whole folder in no set order, or fails.
	ReadDir(path string) ([]fs.DirEntry, error)
	// SyncDir makes the names in a folder survive a power cut.
	SyncDir(path string) error
	// Free returns how much an ordinary user may still write under dir.
	Free(dir string) (core.Bytes, error)
}

// File is an open file. Those of OS are *os.File, so sendfile works on them.
type File interface {
	io.ReadWriteSeeker
	io.ReaderAt
	io.Closer
	// Sync makes the content, but not the name, survive a power cut.
	Sync() error
}

// OS is the real file system.
type OS struct{}

// Open implements FS.
func (OS) Open(path string) (File, error) { return openFile(path, os.O_RDONLY, 0) }

// Create implements FS.
func (OS) Create(path string, perm fs.FileMode) (File, error) {
	return openFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, perm)
}

func openFile(path string, flags int, perm fs.FileMode) (File, error) {
	f, err := os.OpenFile(path, flags, perm)
	if err != nil {
		return nil, err
	}
	return f, nil
}

// Mkdir implements FS.
func (OS) Mkdir(path string, perm fs.FileMode) error { return os.Mkdir(path, perm) }

// Rename implements FS.
func (OS) Rename(from, to string) error { return rename(from, to) }

// Remove implements FS.
func (OS) Remove(path string) error { return os.Remove(path) }

// Stat implements FS.
func (OS) Stat(path string) (fs.FileInfo, error) { return os.Stat(path) }

// ReadDir implements FS.
func (OS) ReadDir(path string) ([]fs.DirEntry, error) {
	dir, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	entries, err := dir.ReadDir(-1)
	return entries, errors.Join(err, dir.Close())
}

// SyncDir implements FS.
func (OS) SyncDir(path string) error { return syncDir(path) }

// Free implements FS.
func (OS) Free(dir string) (core.Bytes, error) { return Free(dir) }
