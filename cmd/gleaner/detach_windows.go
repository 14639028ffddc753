package main

import "syscall"

func ownSession() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{CreationFlags: syscall.CREATE_NEW_PROCESS_GROUP}
}

// closeInheritedOnExec has nothing to do: a child gets only the handles that it is given.
func closeInheritedOnExec() {}
