//go:build unix

package main

import (
	"os"
	"strconv"
	"syscall"
)

func ownSession() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setsid: true} }

// closeInheritedOnExec keeps inherited descriptors, such as a job's locks and pipes, from child processes.
func closeInheritedOnExec() {
	open, _ := os.ReadDir("/dev/fd") // or none is known
	for _, name := range open {
		if fd, err := strconv.Atoi(name.Name()); err == nil && fd > 2 {
			syscall.CloseOnExec(fd)
		}
	}
}
