package testbed_test

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

func TestGlobusServesWhatItWasGiven(t *testing.T) {
	for name, dataNodes := range map[string]int{"plain": 0, "striped": 2} {
		t.Run(name, func(t *testing.T) {
			b := testbed.New(t)
			g := b.Globus(nil, make([]*testbed.Host, dataNodes)...)
			file, back := b.File(1, 3*core.MiB), b.Path("back")
			b.Run("globus-url-copy", "-p", "2", "file://"+file, g.URL("f"))
			b.Run("globus-url-copy", "-stripe", "-p", "2", g.URL("f"), "file://"+back)
			b.Same(file, back)
		})
	}
}

func TestControlFetchesAFile(t *testing.T) {
	b := testbed.New(t)
	g := b.Globus(nil)
	file, back := filepath.Join(g.Dir, "f"), b.Path("back")
	b.WriteFile(file, testbed.Synthetic(1, core.MiB))
	c := b.Control(g.Addr, "anonymous", "guest")
	data := c.Passive()
	c.Do("RETR "+file, 1)
	b.WriteFile(back, data)
	c.Expect(226)
	b.Same(file, back)
}

func TestAFailedJobShowsItsLogsAndLeavesNothing(t *testing.T) {
	testbed.New(t).Peer("sh")
	var log strings.Builder
	var home string
	var process *testbed.Process
	err := testbed.Run(t.Context(), "job", &log, func(t testbed.T) {
		b := testbed.New(t)
		home = b.Home()
		process = b.Start(testbed.Command{Args: []string{"sh", "-c", "echo $((6*7)); sleep 600"}})
		process.Printed(`(42)`)
		b.Same(b.File(1, 10), b.File(2, 10))
	})
	if err == nil || !strings.Contains(err.Error(), "differs") {
		t.Fatalf("comparing different files gave %v", err)
	}
	if _, err := os.Stat(home); !errors.Is(err, os.ErrNotExist) || !process.Ended() {
		t.Errorf("the folder gives %v, and the process has ended: %v", err, process.Ended())
	}
	if !strings.Contains(log.String(), "still running\n42\n") {
		t.Errorf("the log lacks the process's output: %s", &log)
	}
}

func TestAMissingPeerIsNamedOrFails(t *testing.T) {
	if testing.Short() {
		t.Skip("-short looks for no peer")
	}
	record := filepath.Join(t.TempDir(), "left-out")
	t.Setenv("TESTBED_LEFT_OUT", record)
	job := func(t testbed.T) { testbed.New(t).Peer("no-such-peer") }

	t.Setenv("CI", "")
	if err := testbed.Run(t.Context(), "job", io.Discard, job); !errors.Is(err, testbed.ErrSkipped) {
		t.Errorf("outside CI: %v", err)
	}
	t.Setenv("CI", "true")
	if err := testbed.Run(t.Context(), "job", io.Discard, job); err == nil || errors.Is(err, testbed.ErrSkipped) {
		t.Errorf("under CI: %v", err)
	}
	if got := string(testbed.New(t).ReadFile(record)); got != "job: no-such-peer is not installed\n" {
		t.Errorf("the record is %q", got)
	}
}

func TestFreezeAndThaw(t *testing.T) {
	b := testbed.New(t)
	if runtime.GOOS != "linux" {
		b.LeaveOut("freezing a process needs Linux")
	}
	p := b.Start(testbed.Command{Args: []string{"sleep", "600"}})
	await := func(state string) {
		p.Until("it is "+state, func() error {
			if status := string(b.ReadFile(fmt.Sprintf("/proc/%d/status", p.PID()))); !strings.Contains(status, state) {
				return errors.New(status)
			}
			return nil
		})
	}
	p.Freeze()
	await("(stopped)")
	p.Thaw()
	await("(sleeping)")
}
