package testbed

import (
	"net"
	"os"
	"path/filepath"
	"slices"
)

// Benefactor is `gleaner donate`, across its restarts.
type Benefactor struct {
	*Process
	Dir string

	server *Server
	host   *Host
}

// Donate starts n benefactors of 1 GiB on loopback, and waits until they are online.
func (s *Server) Donate(n int, flags ...string) []*Benefactor {
	s.bed.Helper()
	return s.DonateOn(make([]*Host, n), flags...)
}

// DonateOn is Donate, with one benefactor on each host. Flags override the defaults.
func (s *Server) DonateOn(hosts []*Host, flags ...string) []*Benefactor {
	s.bed.Helper()
	before, token := s.Status().BenefactorsOnline, s.Token()
	var started []*Benefactor
	for _, host := range hosts {
		n := &Benefactor{Dir: s.bed.Folder("benefactor"), server: s, host: host}
		n.start(append([]string{"--join", token, "--space", "1GiB", "--listen", net.JoinHostPort(host.ip(), "0")}, flags...)...)
		started = append(started, n)
	}
	s.Await("the new benefactors are online", func(now Status) bool {
		for _, n := range started {
			if n.Ended() {
				s.bed.Fatalf("%s ended", n)
			}
		}
		return now.BenefactorsOnline == before+len(hosts)
	})
	return started
}

func (n *Benefactor) start(flags ...string) {
	n.server.bed.Helper()
	n.Process = n.server.bed.Start(Command{Args: append([]string{n.server.Program, "donate", n.Dir}, flags...), Host: n.host})
}

// Restart starts the benefactor as after a reboot, with no flags. It does not wait.
func (n *Benefactor) Restart() { n.start() }

// Wipe kills the benefactor and deletes its folder.
func (n *Benefactor) Wipe() {
	n.server.bed.Helper()
	n.Kill()
	n.server.bed.Must(os.RemoveAll(n.Dir))
}

// Chunks returns the paths of the benefactor's chunk files.
func (n *Benefactor) Chunks() []string {
	root := filepath.Join(n.Dir, "chunks")
	paths := slices.DeleteFunc(n.server.bed.Files(root), func(path string) bool { return filepath.Base(path) == "store.json" })
	for i, path := range paths {
		paths[i] = filepath.Join(root, path)
	}
	return paths
}
