package main

import (
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

const transferLimit = 10 * time.Minute

// site is what the jobs of one group share. Each part is made when a job first needs it.
type site struct {
	*testbed.Bed
	options
	stores []*store
	// servers describes each running server, for -hold.
	servers []string
	sources map[source]string

	cluster  *cluster
	loopback *loopback
}

type source struct {
	seed uint64
	size core.Bytes
}

func (s *site) scaled(size core.Bytes) core.Bytes {
	return max(core.KiB, core.Bytes(float64(size)*s.scale))
}

// file returns a synthetic file, whose size it scales.
func (s *site) file(seed uint64, size core.Bytes) string {
	key := source{seed, s.scaled(size)}
	if s.sources == nil {
		s.sources = map[source]string{}
	}
	if s.sources[key] == "" {
		s.sources[key] = s.File(key.seed, key.size)
	}
	return s.sources[key]
}

// contents lists a file, or the files below a folder, by their paths from it.
func (s *site) contents(path string) []string {
	info, err := os.Stat(path)
	s.Must(err)
	if info.IsDir() {
		return s.Files(path)
	}
	return []string{""}
}

func (s *site) totalSize(path string) (size core.Bytes) {
	for _, name := range s.contents(path) {
		size += s.Size(filepath.Join(path, name))
	}
	return size
}

// offer gives a peer a file or a folder to serve from dir, and returns its name there.
func (s *site) offer(dir, path string) string {
	name := filepath.Base(filepath.Dir(path))
	s.Run("cp", "--recursive", "--link", "--force", "--no-target-directory", path, filepath.Join(dir, name))
	return name
}

// compareAndRemove ends the job unless two files, or two folders, hold the same bytes.
func (s *site) compareAndRemove(want, got string) {
	if diff := s.Try("diff", "--recursive", "--brief", want, got); diff.Code != 0 {
		s.Fatalf("the copy is wrong: %.500s", diff.Stdout+diff.Stderr)
	}
	s.Must(os.RemoveAll(got))
}

// download returns a contender whose client fetches a copy of want.
func (s *site) download(name, want string, client func(to string) testbed.Command) *contender {
	got := s.Path("download")
	return &contender{
		name: name, size: s.totalSize(want), clients: []testbed.Command{client(got)},
		check: func() { s.compareAndRemove(want, got) },
	}
}

// awaitIdle waits until no store has work left and the page cache is written back.
func (s *site) awaitIdle() {
	for _, store := range s.stores {
		store.awaitIdle()
	}
	s.finish(testbed.Command{Args: []string{"sync", "--file-system", s.Home()}})
}

// finish runs a command to its end, and returns its time from start to exit.
func (s *site) finish(c testbed.Command) time.Duration { return s.launch(c).Succeed().Took }

func (s *site) launch(c testbed.Command) *testbed.Process {
	c.Limit = transferLimit
	return s.Start(c)
}

// timeRun returns the time from the first client's start to the last one's
// exit, logins included.
func (s *site) timeRun(c *contender) (took time.Duration) {
	s.awaitIdle()
	if c.prepare != nil {
		c.prepare()
	}
	began := time.Now()
	var running []*testbed.Process
	var startedAfter []time.Duration
	for _, client := range c.clients {
		startedAfter, running = append(startedAfter, time.Since(began)), append(running, s.launch(client))
	}
	for i, client := range running {
		took = max(took, startedAfter[i]+client.Succeed().Took)
	}
	for _, command := range c.followUps {
		took += s.finish(command)
	}
	throttled := 0
	for _, store := range s.stores {
		throttled += store.throttled()
	}
	if throttled > 0 {
		fmt.Printf("  The governor was holding back %d benefactors at the end of a run of %q.\n", throttled, c.name)
	}
	c.check()
	return took
}

func (s *site) note(p *testbed.Process, what string) {
	s.servers = append(s.servers, fmt.Sprintf("%7d  %s", p.PID(), what))
}

func (s *site) printCommands(r race) {
	for _, c := range r.contenders {
		fmt.Printf("  # %s\n", c.name)
		for _, client := range c.clients {
			if len(c.clients) > 1 {
				fmt.Printf("  %s &\n", s.ShellLine(client))
			} else {
				fmt.Printf("  %s\n", s.ShellLine(client))
			}
		}
		for _, command := range c.followUps {
			fmt.Printf("  %s\n", s.ShellLine(command))
		}
	}
}

// wait keeps the servers running until the command is interrupted.
func (s *site) wait() {
	s.awaitIdle()
	fmt.Println("\nServers, by process id:")
	for _, line := range s.servers {
		fmt.Println(line)
	}
	fmt.Printf("\nHolding. Press Ctrl-C, or `kill %d`, to stop them and delete their files.\n", os.Getpid())
	<-s.Context().Done()
}
