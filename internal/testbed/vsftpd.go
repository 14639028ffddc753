package testbed

import (
	"net"
	"os"
	"strings"
)

// Vsftpd is a running vsftpd, from which anyone may read one folder of the bed.
type Vsftpd struct {
	*Process
	Addr string
	Dir  string

	root string // the folder's path as clients see it
}

// Vsftpd starts vsftpd on host, which is nil for this machine.
func (b *Bed) Vsftpd(host *Host) *Vsftpd {
	b.Helper()
	port, config := b.Port(), b.Path("vsftpd.conf")
	v := &Vsftpd{Addr: net.JoinHostPort(host.ip(), port), Dir: b.Folder("vsftpd")}
	settings := []string{
		"listen=YES", "listen_address=" + host.ip(), "listen_port=" + port, "background=NO",
		"anonymous_enable=YES", "no_anon_password=YES", "anon_root=" + v.Dir,
		"secure_chroot_dir=" + b.Folder("empty"),
		"seccomp_sandbox=NO", // its list of system calls is older than some C libraries
	}
	if os.Geteuid() != 0 {
		// Only root can chroot. In a URL, a second slash makes a path absolute.
		settings, v.root = append(settings, "run_as_launching_user=YES"), "/"+v.Dir
	}
	b.WriteFile(config, strings.NewReader(strings.Join(settings, "\n")+"\n"))
	v.Process = b.Start(Command{Args: []string{"vsftpd", config}, Host: host})
	v.awaitListener(v.Addr)
	return v
}

// URL returns the URL of a file in Dir.
func (v *Vsftpd) URL(name string) string { return "ftp://" + v.Addr + v.root + "/" + name }
