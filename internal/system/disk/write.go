package disk

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"path/filepath"
)

// TempSuffix ends the name of a file that is still being written. One that is
// found at start was left by a crash, and may be removed.
const TempSuffix = ".tmp"

// TempName returns an unused name beside path.
func TempName(path string) string { return path + "." + rand.Text()[:12] + TempSuffix }

// WriteFile makes or replaces a file. After a power cut the file is whole,
// old or new, and it is new if WriteFile had returned nil.
func WriteFile(path string, data []byte, perm fs.FileMode) error {
	return WriteFileOn(OS{}, path, data, perm)
}

// WriteFileOn is WriteFile on the given file system.
func WriteFileOn(fsys FS, path string, data []byte, perm fs.FileMode) error {
	temp := TempName(path)
	f, err := fsys.Create(temp, perm)
	if err != nil {
		return err
	}
	if _, err = f.Write(data); err == nil {
		err = f.Sync()
	}
	if err = errors.Join(err, f.Close()); err == nil {
		err = fsys.Rename(temp, path)
	}
	if err != nil {
		_ = fsys.Remove(temp) // the first error is the one to report
		return err
	}
	return fsys.SyncDir(filepath.Dir(path))
}

// MkdirAll makes a folder and its missing parents, so that they survive a
// power cut. It writes nothing if the folder is there.
func MkdirAll(path string, perm fs.FileMode) error { return MkdirAllOn(OS{}, path, perm) }

// MkdirAllOn is MkdirAll on the given file system.
func MkdirAllOn(fsys FS, path string, perm fs.FileMode) error {
	path = filepath.Clean(path)
	parent := filepath.Dir(path)
	info, err := fsys.Stat(path)
	switch {
	case err == nil && info.IsDir():
		return nil
	case err == nil:
		return &fs.PathError{Op: "mkdir", Path: path, Err: errors.New("a file has that name")}
	case !errors.Is(err, fs.ErrNotExist) || parent == path:
		return err
	}
	if err := MkdirAllOn(fsys, parent, perm); err != nil {
		return err
	}
	if err := fsys.Mkdir(path, perm); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return fsys.SyncDir(parent)
}
