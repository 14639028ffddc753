package governor

import (
	"errors"
	"os"
	"strconv"

	"golang.org/x/sys/unix"
)

const (
	lowestNice = 19
	// The lowest level of the best-effort class. The idle class could starve a
	// transfer for as long as the owner works.
	lowestIO       = 2<<13 | 7
	ioprioOfThread = 1
)

// LowerPriority puts the whole process last in line for processor and disk.
func LowerPriority() error {
	// Linux shares the processor between sessions before it looks at threads.
	// A session that others are in, such as a terminal's, is not ours to lower.
	if session, _ := unix.Getsid(0); session == os.Getpid() {
		_ = os.WriteFile("/proc/self/autogroup", []byte(strconv.Itoa(lowestNice)), 0) // not every kernel has it
	}
	// Priorities belong to threads, and a new thread inherits its maker's, so
	// the job is done once a pass finds no new one.
	var failure error
	done := map[int]bool{}
	for found := true; found; {
		threads, err := os.ReadDir("/proc/self/task")
		if err != nil {
			return err
		}
		found = false
		for _, thread := range threads {
			if id, err := strconv.Atoi(thread.Name()); err == nil && !done[id] {
				done[id], found = true, true
				if err := lowerThread(id); err != nil && !errors.Is(err, unix.ESRCH) {
					failure = err
				}
			}
		}
	}
	return failure
}

func lowerThread(id int) error {
	err := unix.Setpriority(unix.PRIO_PROCESS, id, lowestNice)
	if _, _, errno := unix.Syscall(unix.SYS_IOPRIO_SET, ioprioOfThread, uintptr(id), lowestIO); errno != 0 {
		return errno
	}
	return err
}
