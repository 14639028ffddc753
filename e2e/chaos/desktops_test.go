package chaos

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"

	"github.com/gleaner-grid/gleaner/internal/security/identity"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

const diskSize = "96m"

// desktop is a machine that donates a folder, across restarts and new disks.
// It reaches the server by one cable, and its chunk port is reached by another.
type desktop struct {
	*testbed.Process
	run              *run
	name, disk, port string
	ownDisk          bool
	uplink, downlink *testbed.Cable
}

func (r *run) newDesktop(number int) *desktop {
	d := &desktop{run: r, name: fmt.Sprint("desk", number), disk: r.Folder("disk"), port: r.Addr()}
	d.uplink, d.downlink = r.Cable(r.server.Cluster), r.Cable(d.port)
	if runtime.GOOS == "linux" && os.Geteuid() == 0 {
		d.ownDisk = r.Try("mount", "-t", "tmpfs", "-o", "size="+diskSize, "tmpfs", d.disk).Code == 0
	}
	if d.ownDisk {
		umount := r.Peer("umount")
		r.Cleanup(func() { _ = exec.Command(umount, "--lazy", d.disk).Run() })
	}
	d.join()
	return d
}

func (d *desktop) dir() string { return filepath.Join(d.disk, "donated") }

func (d *desktop) start(flags ...string) {
	d.Process = d.run.Start(testbed.Command{Args: append([]string{d.run.server.Program, "donate", d.dir()}, flags...)})
}

// join returns once the server knows the desktop by name.
func (d *desktop) join() {
	token, err := identity.ParseToken(d.run.token)
	d.run.Must(err)
	token.Addrs = []string{d.uplink.Addr}
	d.start("--join", token.Encode(), "--name", d.name, "--space", "1GiB", "--keep-free", "1MiB", "--listen", d.port, "--advertise", d.downlink.Addr)
	d.Until(d.name+" has joined", func() error {
		if logged := d.Stderr(); !strings.Contains(logged, `"message":"online"`) {
			return fmt.Errorf("it logged %q", logged)
		}
		return nil
	})
}

func (d *desktop) wipe() {
	d.Kill()
	d.run.Must(os.RemoveAll(d.dir()))
}

// replace has the operator give the wiped benefactor up, and the desktop join anew.
func (d *desktop) replace() {
	d.run.Until("the server forgets "+d.name, func() error {
		if got := d.run.admin("node", "forget", d.name).Wait(); got.Code != 0 {
			return errors.New(got.Stderr)
		}
		return nil
	})
	d.join()
}

func (d *desktop) chunks() (paths []string) {
	root := filepath.Join(d.dir(), "chunks")
	for _, path := range d.run.Files(root) {
		if filepath.Base(path) != "store.json" {
			paths = append(paths, filepath.Join(root, path))
		}
	}
	return paths
}

// fill has the owner take all the room. Where no disk could be mounted, the
// owner takes the donated space back instead.
func (d *desktop) fill() (free func()) {
	if !d.ownDisk {
		d.run.Run(d.run.server.Program, "donor", "shrink", d.dir(), "1MiB")
		return func() {
			d.Kill()
			d.start("--space", "1GiB")
		}
	}
	hog, err := os.Create(filepath.Join(d.disk, "owner's"))
	d.run.Must(err)
	defer hog.Close()
	for zeros := make([]byte, 1<<20); err == nil; {
		_, err = hog.Write(zeros)
	}
	if !errors.Is(err, syscall.ENOSPC) {
		d.run.Must(err)
	}
	return func() { d.run.Must(os.Remove(hog.Name())) }
}
