//go:build unix

package tape

import (
	"os/exec"
	"syscall"
)

// confine gives a command a process group, which is killed as a whole.
func confine(cmd *exec.Cmd) {
	cmd.SysProcAttr = attributes()
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
}
