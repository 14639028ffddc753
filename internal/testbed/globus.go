package testbed

import (
	"net"
	"os"
	"slices"
	"strings"
)

// Globus is a running globus-gridftp-server. It lets anyone in, and serves one
// folder of the bed under its own absolute path.
type Globus struct {
	*Process
	Addr string
	Dir  string
	// Log has a line for each transfer.
	Log string
}

// Globus starts Globus's server on front, which is nil for this machine. Given
// data nodes, it is the striped server.
func (b *Bed) Globus(front *Host, dataNodes ...*Host) *Globus {
	b.Helper()
	dir := b.Folder("globus")
	b.Must(os.Chmod(dir, 0o777))
	var remotes, flags []string
	for _, node := range dataNodes {
		remotes = append(remotes, b.globus(node, dir, "-dn").Addr)
	}
	if len(remotes) > 0 {
		flags = []string{"-r", strings.Join(remotes, ",")}
	}
	return b.globus(front, dir, flags...)
}

func (b *Bed) globus(host *Host, dir string, flags ...string) *Globus {
	b.Helper()
	port := b.Port()
	args := []string{
		"globus-gridftp-server", "-control-interface", host.ip(), "-data-interface", host.ip(), "-p", port,
		"-aa", "-allow-disabled-login", "-disable-usage-stats", "-restrict-paths", dir,
	}
	if os.Geteuid() == 0 {
		args = append(args, "-anonymous-user", "nobody")
	}
	g := &Globus{Addr: net.JoinHostPort(host.ip(), port), Dir: dir, Log: b.transferLog()}
	g.Process = b.Start(Command{Args: slices.Concat(args, flags, []string{"-log-transfer", g.Log}), Host: host, Dir: dir})
	g.awaitListener(g.Addr)
	return g
}

// transferLog makes a file that the server can write as any user.
func (b *Bed) transferLog() string {
	path := b.Path("transfers.log")
	b.WriteFile(path, strings.NewReader(""))
	b.Must(os.Chmod(path, 0o666))
	return path
}

// URL returns the URL of a file in Dir.
func (g *Globus) URL(name string) string { return "ftp://" + g.Addr + g.Dir + "/" + name }
