//go:build unix

package stage

import (
	"io/fs"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

// abandoned reports whether no job has had a link to a sweep's copy for
// sweepLife. Each link or unlink sets its ctime.
func abandoned(dir string, info fs.FileInfo) bool {
	var stat unix.Stat_t
	return unix.Stat(filepath.Join(dir, info.Name()), &stat) == nil && stat.Nlink == 1 && time.Since(time.Unix(stat.Ctim.Unix())) > sweepLife
}

// umask returns the process's umask. It changes it briefly, so no file may be created meanwhile.
func umask() fs.FileMode {
	mask := unix.Umask(0o077)
	unix.Umask(mask)
	return fs.FileMode(mask)
}
