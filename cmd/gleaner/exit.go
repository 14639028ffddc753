package main

import (
	"os"
	"runtime/debug"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// Exit statuses. A service manager may start the program again after any failure but a wrong call.
const (
	exitFailed    = 1
	exitWrongCall = 2
)

// exitStatus is that of a command that ran, and failed.
func exitStatus(err error) int {
	if fault.Is(err, fault.Invalid) && !fault.MayPass(err) {
		return exitWrongCall
	}
	return exitFailed
}

// abortOnPanic makes a panic, or a fatal error of Go's, end the process by
// SIGABRT. Go's own status for them is 2, which would pass for a wrong call.
func abortOnPanic() {
	if os.Getenv("GOTRACEBACK") != "crash" { // whoever sets that wants the core dump
		forbidCoreDumps()
	}
	debug.SetTraceback("crash")
}
