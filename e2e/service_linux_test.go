package e2e

import (
	"fmt"
	"net"
	"strings"
	"syscall"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// The units start the program again after any end but exit status 0 or 2.
func TestOnlyAWrongSettingStopsAServiceForGood(t *testing.T) {
	b := newBed(t)
	k := keepIn(b, noPlace(), "--benefactors", "0")
	donate := func(dir string, flags ...string) *testbed.Process {
		return b.Start(testbed.Command{Args: append([]string{k.Program, "donate", dir, "--join", k.Token(), "--space", "1GiB"}, flags...)})
	}
	complains := func(p *testbed.Process, phrase string) {
		p.Until("it complains", func() error {
			if !strings.Contains(p.Stderr(), phrase) {
				return fmt.Errorf("its log is %q", p.Stderr())
			}
			return nil
		})
	}

	busy, err := net.Listen("tcp", b.Addr())
	b.Must(err)
	wantFailure(b, b.Try(append(k.Sibling(nil).Command().Args, "--ftp", busy.Addr().String())...), 1, "cannot listen")
	donor := donate(b.Folder("benefactor"), "--listen", busy.Addr().String())
	complains(donor, "another program uses it")
	b.Must(busy.Close())
	k.AwaitOnline(1)

	// No machine has this address, which is kept for manuals. Binding to it sends nothing.
	away := b.Folder("benefactor")
	wantFailure(b, donate(away, "--listen", "192.0.2.1:0").Wait(), 2, "--listen")
	complains(donate(away), "gone for good")

	// Reading this file gives EIO, as a failing disk would.
	wantFailure(b, b.Try(k.Program, "serve", "--config", "/proc/self/mem"), 1, "input/output error")
	wantFailure(b, b.Try(k.Program, "serve", "--config", b.Path("mistyped")), 2, "no such file")

	// Go handles SIGQUIT as it does a panic.
	for _, p := range []*testbed.Process{donor, k.Process} {
		b.Must(syscall.Kill(p.PID(), syscall.SIGQUIT))
		k.want(p.Wait().Code == -1, "%s exited with %d", p, p.Wait().Code)
	}
}
