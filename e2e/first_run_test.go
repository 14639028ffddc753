package e2e

import (
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/testbed"
)

func TestTheCommandsPrintedAtFirstStartWork(t *testing.T) {
	b := newBed(t)
	program := gleaner.Path(b)
	path := "PATH=" + filepath.Dir(program) + string(os.PathListSeparator) + os.Getenv("PATH")
	// Only the ports differ from a bare start, so that other tests can run too.
	server := b.Start(testbed.Command{Args: []string{program, "serve"}, Env: []string{
		path, "GLEANER_FTP=" + b.Addr(), "GLEANER_HTTP=" + b.Addr(), "GLEANER_CLUSTER=" + b.Addr(),
	}})
	server.Printed(`(Password:)`)
	server.Until("it is ready", func() error {
		for _, name := range b.Files(b.Home()) {
			if filepath.Base(name) == "server.json" {
				return nil
			}
		}
		return errors.New("there is no server.json under the home folder")
	})
	wantStatus := func(field string) {
		t.Helper()
		server.Until("the status has "+field, func() error {
			if status := b.Run(program, "status", "--json").Stdout; !regexp.MustCompile(field).MatchString(status) {
				return errors.New(status)
			}
			return nil
		})
	}
	wantStatus(`"benefactors_online": *3\b`)
	server.Printed(`(one disk|same disk)`)

	commands := regexp.MustCompile(`(?m)^\s+((?:curl|globus-url-copy|echo|\S*gleaner) .*)$`)
	for _, match := range commands.FindAllStringSubmatch(server.Stdout(), -1) {
		line := match[1]
		for _, peer := range []string{"curl", "globus-url-copy"} {
			if strings.Contains(line, peer+" ") {
				b.Peer(peer)
			}
		}
		pasted := b.Start(testbed.Command{Args: []string{"sh", "-c", line}, Env: []string{path}})
		if strings.Contains(line, " donate ") {
			wantStatus(`"benefactors_online": *4\b`)
			continue
		}
		pasted.Succeed()
	}
	wantStatus(`"files": *[1-9]`)
	if got := server.Stop(); got.Code != 0 {
		t.Errorf("asked to stop, the server exited with %d", got.Code)
	}
}

func TestAnInstalledCloneServesFromAnotherFolder(t *testing.T) {
	b := newBed(t)
	if _, err := os.Stat(filepath.Join(b.Source(), ".git")); err != nil {
		b.LeaveOut("this is not a git repository")
	}
	clone, bin := b.Path("clone"), b.Folder("bin")
	for _, command := range []testbed.Command{
		{Args: []string{"git", "clone", "--quiet", "--depth", "1", "file://" + b.Source(), clone}},
		{Args: []string{"go", "install", "./cmd/gleaner"}, Dir: clone},
	} {
		// These two use the developer's own settings and caches.
		command.Env, command.Limit = append(os.Environ(), "GOBIN="+bin), 5*time.Minute
		b.Start(command).Succeed()
	}
	b.Must(os.RemoveAll(clone))

	s := store{b, b.Serve(testbed.Serve{Program: filepath.Join(bin, "gleaner")})}
	file := s.File(1, someSize)
	s.put(curl(), file, "/f")
	s.fetch(curl(), "/f", file)
}
