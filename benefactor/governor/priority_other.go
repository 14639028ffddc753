//go:build !linux && !windows

package governor

import "golang.org/x/sys/unix"

const lowestNice = 19

// LowerPriority puts the whole process last in line for the processor. Disk
// priority is left alone: macOS's background mode slows even an idle machine.
func LowerPriority() error { return unix.Setpriority(unix.PRIO_PROCESS, 0, lowestNice) }
