//go:build unix

package disk

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// Free returns how much an ordinary user may still write under dir.
func Free(dir string) (core.Bytes, error) {
	var stat unix.Statfs_t
	if err := unix.Statfs(dir, &stat); err != nil {
		return 0, &os.PathError{Op: "statfs", Path: dir, Err: err}
	}
	return core.Bytes(stat.Bavail) * core.Bytes(stat.Bsize), nil
}

// IsFull reports whether err says that a disk or a quota is full.
func IsFull(err error) bool { return errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) }

// IsDamaged reports whether err says that the medium could not be read.
func IsDamaged(err error) bool { return errors.Is(err, unix.EIO) || errors.Is(err, unix.EBADMSG) }

func rename(from, to string) error { return os.Rename(from, to) }

func syncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	err = dir.Sync()
	if errors.Is(err, unix.EINVAL) || errors.Is(err, unix.ENOTSUP) {
		err = nil // some network and FUSE file systems have no such call
	}
	return errors.Join(err, dir.Close())
}

func tryLock(f *os.File) (bool, error) {
	err := unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB)
	if errors.Is(err, unix.EWOULDBLOCK) {
		return false, nil
	}
	return err == nil, err
}
