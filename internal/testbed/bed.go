// Package testbed runs Gleaner and its real peers as processes, for tests and
// benchmarks. It knows Gleaner only as a user does: by its command line, its
// output and its ports. Traffic stays on loopback or in a LAN of its own making.
//
// A method that cannot do its job ends the test, so call them from the test's
// own goroutine. Whatever a Bed starts or makes is gone when the test ends.
// Under `go test -short` a test is skipped as soon as it asks for a program.
package testbed

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// Patience bounds each wait. It is far above what an idle machine needs,
// because it is there to end a hang and not to measure speed.
const Patience = 90 * time.Second

const pollInterval = 25 * time.Millisecond

// Bed is a scratch folder and the processes that run in it.
type Bed struct {
	T
	dir string
}

// New returns an empty bed.
func New(t T) *Bed {
	t.Helper()
	b := &Bed{T: t}
	var err error
	b.dir, err = os.MkdirTemp("", "gleaner-bed-")
	b.Must(err)
	t.Cleanup(func() {
		if err := os.RemoveAll(b.dir); err != nil {
			t.Logf("cannot remove the bed: %v", err)
		}
	})
	t.Cleanup(b.reportRaces)       // after the processes have ended
	b.Must(os.Chmod(b.dir, 0o755)) // Globus's server gives up root
	b.Must(os.Mkdir(b.Home(), 0o700))
	return b
}

// Must ends the test if err is not nil.
func (b *Bed) Must(err error) {
	b.Helper()
	if err != nil {
		b.Fatalf("%v", err)
	}
}

// Home is the home folder of the bed's processes, and where they start.
func (b *Bed) Home() string { return filepath.Join(b.dir, "home") }

// Folder makes a new empty folder whose name starts with label.
func (b *Bed) Folder(label string) string {
	b.Helper()
	path, err := os.MkdirTemp(b.dir, label+"-")
	b.Must(err)
	b.Must(os.Chmod(path, 0o755))
	return path
}

// Path returns a path in a new folder, with nothing there yet.
func (b *Bed) Path(name string) string {
	b.Helper()
	return filepath.Join(b.Folder("file"), name)
}

// Until polls check until it returns nil, and ends the test after Patience.
func (b *Bed) Until(what string, check func() error) {
	b.Helper()
	deadline := time.Now().Add(Patience)
	for err := check(); err != nil; err = check() {
		if time.Now().After(deadline) {
			b.Fatalf("waited %v for %s: %v", Patience, what, err)
		}
		select {
		case <-time.After(pollInterval):
		case <-b.Context().Done():
			b.Fatalf("interrupted while waiting for %s", what)
		}
	}
}

// environment hides the developer's own settings, keys and proxies. The only
// AWS key is the bed's, so nothing goes looking for another.
func (b *Bed) environment() []string {
	env := slices.DeleteFunc(os.Environ(), func(entry string) bool {
		name, _, _ := strings.Cut(strings.ToUpper(entry), "=")
		family, _, _ := strings.Cut(name, "_")
		return strings.HasSuffix(name, "_PROXY") ||
			slices.Contains([]string{"GLEANER", "AWS", "XDG", "GLOBUS", "X509", "VGW"}, family)
	})
	// The governor would take other tests for an owner at work.
	return append(env, "GLEANER_GOVERNOR=false", "HOME="+b.Home(), "LC_ALL=C", "GLOBUS_HOSTNAME=localhost", b.raceSetting(),
		"AWS_ACCESS_KEY_ID="+S3Key, "AWS_SECRET_ACCESS_KEY="+S3Secret, "AWS_EC2_METADATA_DISABLED=true")
}
