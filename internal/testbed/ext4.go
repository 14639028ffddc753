package testbed

import (
	"os"
	"os/exec"
	"runtime"
	"strings"
)

const ext4Size = 8 << 20

// Ext4 is a small real file system on a loop device, whose power can be cut.
type Ext4 struct {
	// Dir is where it is mounted.
	Dir   string
	bed   *Bed
	image string
}

// Ext4 mounts an empty file system. It needs root, or the test is left out.
func (b *Bed) Ext4() *Ext4 {
	b.Helper()
	if runtime.GOOS != "linux" || os.Geteuid() != 0 {
		b.LeaveOut("a loop device needs root on Linux")
	}
	e := &Ext4{Dir: b.Folder("ext4"), bed: b, image: b.Path("image")}
	b.Must(os.WriteFile(e.image, make([]byte, ext4Size), 0o600))
	b.Run("mkfs.ext4", "-q", "-E", "lazy_itable_init=0", e.image)
	if got := e.mount().Wait(); got.Code != 0 {
		b.LeaveOut("no loop device can be mounted here: " + strings.TrimSpace(got.Stderr))
	}
	umount := b.Peer("umount")
	b.Cleanup(func() { _ = exec.Command(umount, "--lazy", e.Dir).Run() })
	return e
}

// mount keeps the kernel from committing its journal unasked.
func (e *Ext4) mount() *Process {
	return e.bed.Start(Command{Args: []string{"mount", "-t", "ext4", "-o", "loop,commit=600", e.image, e.Dir}})
}

// PowerCut keeps only what has reached the device, and mounts that: whatever is
// still in the page cache is lost. No write may be under way. release is called
// after the cut, to close the files that are open.
func (e *Ext4) PowerCut(release func()) {
	e.bed.Helper()
	device := e.bed.ReadFile(e.image)
	release()
	e.bed.Run("umount", e.Dir)
	e.bed.Must(os.Remove(e.image)) // the old loop device may linger
	e.bed.Must(os.WriteFile(e.image, device, 0o600))
	e.mount().Succeed()
}
