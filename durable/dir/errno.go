package dir

import (
	"errors"
	"io/fs"
	"syscall"
)

func isAbsent(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR)
}
