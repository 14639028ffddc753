package testbed

import (
	"errors"
	"fmt"
	"go/build"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// skipIfShort comes before anything that finds, builds or starts a program, so
// that `go test -short` runs only the tests that stay in their own process.
func (b *Bed) skipIfShort() {
	b.Helper()
	if testing.Testing() && testing.Short() {
		b.Skipf("-short starts no program")
	}
}

// Peer returns the path of a program that is not part of Gleaner. If it is not
// installed the test is left out.
func (b *Bed) Peer(name string) string {
	b.Helper()
	b.skipIfShort()
	if path, err := exec.LookPath(name); err == nil {
		return path
	}
	folders := []string{os.Getenv("GOBIN"), "/usr/sbin", "/sbin"}
	for _, root := range filepath.SplitList(build.Default.GOPATH) {
		folders = append(folders, filepath.Join(root, "bin"))
	}
	for _, folder := range folders {
		if path, err := exec.LookPath(filepath.Join(folder, name)); err == nil {
			return path
		}
	}
	b.LeaveOut(name + " is not installed")
	return ""
}

// LeaveOut skips the test, and notes it in the file that `make test` prints at
// the end. Under CI=true it fails the test instead.
func (b *Bed) LeaveOut(reason string) {
	b.Helper()
	b.skipIfShort()
	if os.Getenv("CI") == "true" {
		b.Fatalf("%s, and CI leaves nothing out", reason)
	}
	if path := os.Getenv("TESTBED_LEFT_OUT"); path != "" {
		file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
		b.Must(err)
		_, err = fmt.Fprintf(file, "%s: %s\n", b.Name(), reason)
		b.Must(errors.Join(err, file.Close()))
	}
	b.Skipf("%s", reason)
}
