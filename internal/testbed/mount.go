package testbed

import (
	"errors"
	"os"
	"os/exec"
	"strings"
)

// Mount runs `gleaner mount` as the operator, on a new folder. On a host of a
// LAN, the folder is seen only by commands that run there.
func (s *Server) Mount(host *Host) (point string) {
	b := s.bed
	b.Helper()
	if _, err := os.Stat("/dev/fuse"); err != nil {
		b.LeaveOut("a mount needs /dev/fuse")
	}
	unmount := b.Peer("fusermount3")
	point = b.Folder("mount")
	command := s.Admin("mount", point)
	command.Host = host
	process := b.Start(command)
	b.Cleanup(func() {
		process.Kill()
		_ = exec.Command(unmount, "-uz", point).Run() // on a host it went with the namespace
	})
	process.Until("it is mounted", func() error {
		if !strings.Contains(process.Stderr(), "Mounted") {
			return errors.New("it is not")
		}
		return nil
	})
	return point
}
