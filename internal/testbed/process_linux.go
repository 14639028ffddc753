package testbed

import (
	"os"
	"syscall"
)

func attributes(isolated bool) *syscall.SysProcAttr {
	attr := &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	if isolated {
		// Package syscall also makes the new namespace's mounts private.
		attr.Unshareflags = syscall.CLONE_NEWNET | syscall.CLONE_NEWNS
	}
	return attr
}

func signalGroup(p *os.Process, signal syscall.Signal) error { return syscall.Kill(-p.Pid, signal) }

func freeze(p *os.Process, frozen bool) error {
	if frozen {
		return signalGroup(p, syscall.SIGSTOP)
	}
	return signalGroup(p, syscall.SIGCONT)
}

func holdForks() (release func()) {
	syscall.ForkLock.RLock()
	return syscall.ForkLock.RUnlock
}
