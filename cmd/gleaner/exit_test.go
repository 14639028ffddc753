//go:build unix

package main

import (
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

func TestOnlyAWrongCallExitsWith2(t *testing.T) {
	for cause, want := range map[syscall.Errno]int{
		syscall.ENOENT: exitWrongCall, syscall.EACCES: exitWrongCall, syscall.EISDIR: exitWrongCall,
		syscall.EIO: exitFailed, syscall.ESTALE: exitFailed, syscall.EMFILE: exitFailed, syscall.ENOSPC: exitFailed,
	} {
		err := runError{fault.Wrap(fault.Invalid, &fs.PathError{Op: "open", Path: "hostcert.pem", Err: cause}, "cannot read it")}
		if got := exitStatus(err); got != want {
			t.Errorf("%v gives %d; want %d", err, got, want)
		}
	}
}

// The test runs itself as the program that panics.
func TestAPanicEndsTheProcessByASignal(t *testing.T) {
	if os.Getenv("TEST_PANIC") != "" {
		os.Args = []string{"gleaner", "version"}
		run()
		go panic("a synthetic bug")
		select {}
	}
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env, child.Dir = append(os.Environ(), "TEST_PANIC=1", "GOTRACEBACK="), t.TempDir()
	output, err := child.CombinedOutput()
	ended, failed := errors.AsType[*exec.ExitError](err)
	if !failed || ended.Sys().(syscall.WaitStatus).Signal() != syscall.SIGABRT || !strings.Contains(string(output), "a synthetic bug") {
		t.Errorf("it ended with %v and %.500s", err, output)
	}
}
