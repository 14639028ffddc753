package testbed

import (
	"fmt"
	"net"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/protocol/api"
)

// Serve says how to run `gleaner serve`.
type Serve struct {
	Program string
	Host    *Host
	// FTP is where the front end listens; if empty, on a free port of Host.
	FTP   string
	Flags []string
}

// Server is `gleaner serve`, across its restarts. Its addresses do not change.
type Server struct {
	*Process
	Program            string
	Dir                string
	FTP, HTTP, Cluster string
	// Password is the one printed for the user "gleaner" at first start.
	Password string

	bed   *Bed
	host  *Host
	flags []string
}

// Serve starts a server in a new folder and waits until it is ready.
func (b *Bed) Serve(how Serve) *Server {
	b.Helper()
	s := b.Prepare(how)
	s.Start()
	return s
}

// Prepare picks a folder and addresses for a server, but does not start it.
func (b *Bed) Prepare(how Serve) *Server {
	b.Helper()
	s := &Server{
		Program: how.Program, Dir: b.Path("store"), bed: b, host: how.Host, flags: how.Flags,
		FTP: how.FTP, HTTP: b.Addr(), Cluster: net.JoinHostPort(how.Host.ip(), b.Port()),
	}
	if s.FTP == "" {
		s.FTP = net.JoinHostPort(how.Host.ip(), b.Port())
	}
	return s
}

// Sibling picks a folder and addresses for another server of the same store, with the same flags and these.
func (s *Server) Sibling(host *Host, flags ...string) *Server {
	s.bed.Helper()
	other := s.bed.Prepare(Serve{Program: s.Program, Host: host, Flags: slices.Concat(s.flags, flags)})
	other.Password = s.Password
	return other
}

// AddFlags changes the flags of the next start.
func (s *Server) AddFlags(flags ...string) { s.flags = slices.Concat(s.flags, flags) }

// Command returns the command that runs the server.
func (s *Server) Command() Command {
	args := []string{s.Program, "serve", "--dir", s.Dir, "--ftp", s.FTP, "--http", s.HTTP, "--cluster", s.Cluster}
	return Command{Args: slices.Concat(args, s.flags), Host: s.host}
}

// Start starts the server, or starts it again, and waits until it is ready.
func (s *Server) Start() {
	s.bed.Helper()
	s.Process = s.bed.Start(s.Command())
	s.Until("the server is ready", func() error {
		running, err := api.ReadRunning(s.Dir)
		if err == nil && running.PID != s.PID() {
			err = fmt.Errorf("server.json is that of process %d", running.PID)
		}
		return err
	})
	if s.Password == "" {
		s.Password = s.Printed(`Password: +(\S+)\s`)
	}
}

// Printed waits for the process to print a match of pattern on standard
// output, and returns the pattern's first group.
func (p *Process) Printed(pattern string) string {
	p.bed.Helper()
	expression := regexp.MustCompile(pattern)
	var match []string
	p.Until("it printed "+pattern, func() error {
		match = expression.FindStringSubmatch(p.Stdout())
		if match == nil {
			return fmt.Errorf("so far it printed %q", p.Stdout())
		}
		return nil
	})
	return match[1]
}

// URL returns the FTP URL of a path, for the user "gleaner".
func (s *Server) URL(path string) string {
	return (&url.URL{Scheme: "ftp", User: url.UserPassword("gleaner", s.Password), Host: s.FTP, Path: path}).String()
}

// Admin returns the command for a subcommand that acts on this server.
func (s *Server) Admin(args ...string) Command {
	return Command{Args: slices.Concat([]string{s.Program}, args, []string{"--dir", s.Dir}), Host: s.host}
}

// Token returns a join token.
func (s *Server) Token() string {
	s.bed.Helper()
	return strings.TrimSpace(s.bed.Start(s.Admin("token")).Succeed().Stdout)
}
