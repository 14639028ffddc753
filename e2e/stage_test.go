package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/client/stage"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

const stagedSize = 24*core.MiB + 5

func (s store) startStage(job string, sites int, dest string, flags ...string) *testbed.Process {
	return s.Bed.Start(s.Admin(append([]string{"stage", "gleaner:/in", dest, "--json", "--job", job, "--sites", fmt.Sprint(sites)}, flags...)...))
}

func (s store) staged(p *testbed.Process, want, got string) (report stage.Report) {
	s.Helper()
	s.Must(json.Unmarshal([]byte(p.Succeed().Stdout), &report))
	s.Same(want, got)
	return report
}

func TestSitesStageFromEachOtherAndOutliveOne(t *testing.T) {
	t.Parallel()
	for _, variant := range []string{"--unoptimistic=false", "--unoptimistic"} {
		t.Run(variant, func(t *testing.T) {
			// The valve holds the store back until all have met, and one has been killed midway.
			s := serve(newBed(t), "--benefactors", "0", "--replicas", "1", "--durable", "none")
			outside, inside := s.Addr(), s.Addr()
			valve := s.Outlet(outside, inside)
			valve.Open()
			s.Donate(1, "--listen", inside, "--advertise", outside)
			file := s.File(1, stagedSize)
			s.cp(file, "gleaner:/in")
			valve.Shut()
			var sites []*testbed.Process
			var dests []string
			for range 4 {
				dests = append(dests, s.Path("in"))
				sites = append(sites, s.startStage("sweep", 4, dests[len(dests)-1], variant))
			}
			s.Until("all have begun", func() error {
				if running := regexp.MustCompile(`running\{direction="download"\} (\d+)`).FindStringSubmatch(s.get("/metrics"))[1]; running != "4" {
					return errors.New(running)
				}
				return nil
			})
			sites[0].Kill()
			valve.Open()
			var fromPeers core.Bytes
			for i := 1; i < 4; i++ {
				fromPeers += s.staged(sites[i], file, dests[i]).PeerBytes
			}
			if fromPeers < stagedSize/4 {
				t.Errorf("only %d bytes came from peers", fromPeers)
			}
			s.staged(s.startStage("sweep", 4, dests[0]), file, dests[0])
			if again := s.staged(s.startStage("sweep", 4, dests[0]), file, dests[0]); again.PeerBytes+again.StoreBytes != 0 || len(s.Files(filepath.Dir(dests[0]))) != 1 {
				t.Errorf("a second run: %+v; it left %q", again, s.Files(filepath.Dir(dests[0])))
			}
		})
	}
}

func TestAnInterruptedStageResumes(t *testing.T) {
	s := serve(newBed(t), "--benefactors", "0", "--replicas", "1", "--durable", "none")
	outside, inside := s.Addr(), s.Addr()
	valve := s.Outlet(outside, inside)
	valve.Open()
	s.Donate(1, "--listen", inside, "--advertise", outside)
	file, dest := s.File(1, stagedSize), s.Path("in")
	s.cp(file, "gleaner:/in")
	valve.Shut()
	valve.Allow(stagedSize - core.MiB)
	first := s.startStage("j", 1, dest)
	first.Until("a block has been written", func() error {
		sums, _ := filepath.Glob(filepath.Join(filepath.Dir(dest), "*.sums"))
		if len(sums) == 0 || s.Size(sums[0]) == 0 {
			return errors.New("none has")
		}
		return nil
	})
	first.Kill()
	valve.Open()
	if r := s.staged(s.startStage("j", 1, dest), file, dest); r.CacheBytes == 0 || r.CacheBytes+r.StoreBytes != stagedSize {
		t.Errorf("%+v", r)
	}
}

func TestStagingATreeAgain(t *testing.T) {
	s := serve(newBed(t), "--durable", "none")
	file, first, second, lock := s.File(1, stagedSize), s.Path("first"), s.Path("second"), s.Path("lock")
	s.Login().Do("MKD /tree", 257)
	s.cp(file, "gleaner:/tree/")
	name := filepath.Join("tree", filepath.Base(file))
	s.Login().Do("SITE CHMOD 700 /"+name, 200)
	run := func(dest, job, sites string) stage.Report {
		p := s.Bed.Start(testbed.Command{Args: []string{"flock", lock, s.Program, "--dir", s.Dir, "stage", "gleaner:/tree", dest, "--json", "--job", job, "--sites", sites}})
		return s.staged(p, file, filepath.Join(dest, name))
	}
	run(first, "a", "1")
	again := run(first, "b", "2")
	s.Run("flock", "--nonblock", lock, "true") // the process that serves on has not kept it
	info, err := os.Stat(filepath.Join(first, name))
	if s.Must(err); again.CacheBytes != stagedSize || info.Mode() != 0o700 || len(s.Files(first)) != 1 {
		t.Errorf("%+v; mode %v; files %q", again, info.Mode(), s.Files(first))
	}
	if r := run(second, "b", "2"); r.PeerBytes == 0 {
		t.Errorf("a site that had the file gave nothing: %+v", r)
	}
}

func TestTheSiteCache(t *testing.T) {
	s := serve(newBed(t), "--durable", "none")
	file, cache := s.File(1, stagedSize), s.Path("cache")
	s.cp(file, "gleaner:/in")
	run := func(job, want string, flags ...string) (stage.Report, string) {
		dest := s.Path("in")
		return s.staged(s.startStage(job, 1, dest, append([]string{"--cache", cache}, flags...)...), want, dest), dest
	}
	same := func(a, b string) bool {
		first, _ := os.Stat(a)
		second, _ := os.Stat(b)
		return os.SameFile(first, second)
	}
	dest := s.Path("in")
	sibling := s.startStage("a", 1, dest, "--cache", cache)
	first, a := run("a", file)
	if second := s.staged(sibling, file, dest); first.StoreBytes+second.StoreBytes != stagedSize || !same(a, dest) {
		t.Errorf("two jobs of a sweep: %+v and %+v", first, second)
	}
	_, b := run("b", file)
	s.Run("sh", "-c", `chmod u+w "$0" && printf spoilt | dd of="$0" conv=notrunc && touch -r "$1" "$0"`, a, b)
	s.Same(file, b)
	for _, job := range []string{"a", "c"} {
		if r, _ := run(job, file); r.CacheBytes != stagedSize || r.StoreBytes+r.PeerBytes != 0 {
			t.Errorf("after a job wrote to its input: %+v", r)
		}
	}

	// As a replica it spares the store; once it lies, it costs only time.
	masters := func() []string { found, _ := filepath.Glob(filepath.Join(cache, "files", "*.sums")); return found }
	replica := s.Bed.Start(s.Admin("stage", "--serve", "--cache", cache))
	elsewhere := func(flags ...string) stage.Report {
		dest := s.Path("in")
		return s.staged(s.startStage("d", 1, dest, flags...), file, dest)
	}
	replica.Until("it is used", func() error {
		if r := elsewhere(); r.PeerBytes < stagedSize/2 {
			return fmt.Errorf("%+v", r)
		}
		return nil
	})
	s.Run("dd", "if=/dev/zero", "of="+strings.TrimSuffix(masters()[0], ".sums"), "bs=1M", "count=25", "conv=notrunc")
	replica.Until("it is caught", func() error {
		if r := elsewhere(); r.BadBlocks == 0 || r.PeerBytes != 0 {
			return fmt.Errorf("%+v", r)
		}
		return nil
	})

	s.Login().Do("SITE CHMOD 600 /in", 200)
	password := s.Path("password")
	s.WriteFile(password, strings.NewReader("a long password"))
	add := s.Admin("user", "add", "eve", "--password-stdin")
	add.Stdin = strings.NewReader("a long password\n")
	s.Bed.Start(add).Succeed()
	wantFailure(s.Bed, s.startStage("a", 2, s.Path("in"), "--cache", cache, "--user", "eve", "--password-file", password).Wait(), 1, "denied", "may not")

	newer := s.File(2, stagedSize)
	s.cp(newer, "gleaner:/in")
	replica.Until("the old version is dropped", func() error {
		if len(masters()) > 0 {
			return errors.New("it is there")
		}
		return nil
	})
	if r, _ := run("a", newer); r.StoreBytes != stagedSize || len(masters()) != 1 {
		t.Errorf("a new version: %+v", r)
	}
	old := masters()[0]
	s.cp(file, "gleaner:/other")
	s.Bed.Start(s.Admin("stage", "gleaner:/other", s.Path("other"), "--job", "e", "--cache", cache, "--cache-high", "40MiB")).Succeed()
	if now := masters(); len(now) != 1 || now[0] == old {
		t.Errorf("above the high mark the cache keeps %q", now)
	}
}
