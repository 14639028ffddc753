//go:build unix

package main

import (
	"os"
	"strconv"
	"syscall"
)

func ownSession() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setsid: true} }

// keepDescriptors keeps those that we inherited, such as a job's locks and pipes, from our children.
func keepDescriptors() {
	open, _ := os.ReadDir("/dev/fd") // or none is known
	for _, name := range open {
		if fd, err := strconv.Atoi(name.Name()); err == nil && fd > 2 {
			syscall.CloseOnExec(fd)
		}
	}
}
