package disk

import (
	"io"
	"os"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// Lock takes an exclusive lock on the file at path, which it makes if need be.
// It does not wait: a lock that is held, even by this process, is a
// fault.Conflict. The lock lasts until it is closed or the process dies; keep
// the result reachable, or the garbage collector will close it.
func Lock(path string) (io.Closer, error) {
	f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	locked, err := tryLock(f)
	if locked {
		return f, nil
	}
	_ = f.Close() // nothing was written
	if err != nil {
		return nil, &os.PathError{Op: "lock", Path: path, Err: err}
	}
	return nil, fault.New(fault.Conflict, "%s is locked by a running process; stop it, or use another folder", path)
}
