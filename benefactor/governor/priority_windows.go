package governor

import "golang.org/x/sys/windows"

// LowerPriority puts the whole process last in line for the processor. Disk
// priority is left alone: background mode also squeezes the working set.
func LowerPriority() error {
	return windows.SetPriorityClass(windows.CurrentProcess(), windows.IDLE_PRIORITY_CLASS)
}
