//go:build unix

package stage

import (
	"io/fs"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

// abandoned tells a sweep's copy to which no job has had a link for a while. Each link or unlink sets its ctime.
func abandoned(dir string, info fs.FileInfo) bool {
	var stat unix.Stat_t
	return unix.Stat(filepath.Join(dir, info.Name()), &stat) == nil && stat.Nlink == 1 && time.Since(time.Unix(stat.Ctim.Unix())) > sweepLife
}

// umask must be called before any file is being made.
func umask() fs.FileMode {
	mask := unix.Umask(0o077)
	unix.Umask(mask)
	return fs.FileMode(mask)
}
