//go:build unix

package mount

import (
	"context"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
)

// lookTime bounds a look at /proc, which may have to wait for the process that waits for us.
const lookTime = time.Second

// stillOpen reports whether any of the processes has a descriptor that writes to
// path. The kernel tells of every close, such as a child's of what it inherited,
// and not which is the last. Where there is no /proc, each is taken for that.
func stillOpen(path string, pids ...uint32) bool {
	found := make(chan bool, 1)
	go func() {
		found <- slices.ContainsFunc(slices.Compact(pids), func(pid uint32) bool {
			folder := fmt.Sprintf("/proc/%d/fd/", pid)
			descriptors, _ := os.ReadDir(folder) // or it has ended
			return slices.ContainsFunc(descriptors, func(d os.DirEntry) bool {
				if target, _ := os.Readlink(folder + d.Name()); target != path {
					return false
				}
				link, err := d.Info()
				return err == nil && link.Mode()&0o200 != 0
			})
		})
	}()
	select {
	case open := <-found:
		return open
	case <-time.After(lookTime):
		return false
	}
}

func callerOf(ctx context.Context) uint32 {
	if caller, known := fuse.FromContext(ctx); known {
		return caller.Pid
	}
	return 0
}
