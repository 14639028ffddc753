package testbed

import (
	"fmt"
	"net"
	"os"
	"os/user"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/security/gsi/gsitest"
)

// GridGlobus starts Globus's server on loopback with GSI, for those subjects.
// Given a number of data nodes, it is the striped server.
func (b *Bed) GridGlobus(pki *gsitest.PKI, dataNodes int, subjects ...string) *Globus {
	b.Helper()
	dir, gridMap := b.Folder("globus"), b.Path("grid-mapfile")
	b.Must(os.Chmod(dir, 0o777))
	var lines strings.Builder
	for _, subject := range subjects {
		fmt.Fprintf(&lines, "%q %s\n", subject, b.unprivilegedUser())
	}
	b.WriteFile(gridMap, strings.NewReader(lines.String()))
	start := func(flags ...string) *Globus {
		port := b.Port()
		g := &Globus{Addr: net.JoinHostPort("127.0.0.1", port), Dir: dir, Log: b.transferLog()}
		g.Process = b.Start(Command{Dir: dir, Env: append(pki.ServerEnv(), "GRIDMAP="+gridMap), Args: append([]string{
			"globus-gridftp-server", "-control-interface", "127.0.0.1", "-data-interface", "127.0.0.1", "-p", port,
			"-allow-disabled-login", "-disable-usage-stats", "-restrict-paths", dir, "-log-transfer", g.Log,
		}, flags...)})
		g.awaitListener(g.Addr)
		return g
	}
	if dataNodes == 0 {
		return start()
	}
	var remotes []string
	for range dataNodes {
		// The front end checks a data node's certificate by name.
		remotes = append(remotes, strings.Replace(start("-dn").Addr, "127.0.0.1", "localhost", 1))
	}
	return start("-r", strings.Join(remotes, ","))
}

// unprivilegedUser is whom Globus's server may act as: never root.
func (b *Bed) unprivilegedUser() string {
	b.Helper()
	if os.Geteuid() == 0 {
		return "nobody"
	}
	me, err := user.Current()
	b.Must(err)
	return me.Username
}

// GridURL returns the gsiftp URL of a path below Dir, which starts with a slash.
func (g *Globus) GridURL(path string) string { return "gsiftp://" + g.Addr + g.Dir + path }

// GridURL returns the gsiftp URL of a path.
func (s *Server) GridURL(path string) string { return "gsiftp://" + s.FTP + path }

// SeenFrom returns the same server for a subtest, whose bed b is. What fails
// then ends the subtest, and not the test that started the server.
func (s *Server) SeenFrom(b *Bed) *Server {
	view := *s
	view.bed = b
	return &view
}
