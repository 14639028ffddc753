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

// procTimeout bounds a search of /proc, which can block on a process that is itself waiting for this mount.
const procTimeout = time.Second

// stillOpen reports whether any of the processes has path open for writing. FUSE
// reports every close, even a child's of an inherited descriptor, and does not
// say which is the last. Where there is no /proc, every close counts as the last.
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
	case <-time.After(procTimeout):
		return false
	}
}

func callerOf(ctx context.Context) uint32 {
	if caller, known := fuse.FromContext(ctx); known {
		return caller.Pid
	}
	return 0
}
