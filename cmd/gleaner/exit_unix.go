//go:build unix

package main

import "syscall"

// forbidCoreDumps keeps keys and users' data out of the machine's crash reports.
func forbidCoreDumps() {
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_CORE, &limit) == nil {
		limit.Cur = 0
		_ = syscall.Setrlimit(syscall.RLIMIT_CORE, &limit) // any process may lower its own
	}
}
