package tape

import "syscall"

// attributes make a command die with the server, so that an old put cannot
// overwrite what the next run stores.
func attributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}
