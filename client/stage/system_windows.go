package stage

import (
	"io/fs"
	"syscall"
	"time"
)

// abandoned goes by age alone. Jobs that have a link keep their file.
func abandoned(_ string, info fs.FileInfo) bool {
	data, ok := info.Sys().(*syscall.Win32FileAttributeData)
	return ok && time.Since(time.Unix(0, data.CreationTime.Nanoseconds())) > sweepLife
}

func umask() fs.FileMode { return 0 }
