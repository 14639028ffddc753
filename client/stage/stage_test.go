package stage

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/gleaner-grid/gleaner/client/internal/storetest"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
)

const inputSize = 3*core.MiB + 10

// putInput writes the file /input, and returns its content.
func putInput(store storetest.Store, seed byte) string {
	data := make([]byte, inputSize)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	store.Put("input", string(data))
	return string(data)
}

func openSite(t *testing.T, store storetest.Store, o Options) *Site {
	t.Helper()
	o.Listen, o.Sites = "127.0.0.1:0", cmp.Or(o.Sites, 1)
	site, err := Open(store.Client, o)
	must(t, err)
	t.Cleanup(site.Close)
	return site
}

func stageInput(t *testing.T, site *Site, dest, want string) Report {
	t.Helper()
	report, err := site.Stage(t.Context(), []string{"input"}, dest)
	must(t, err)
	if got, err := os.ReadFile(dest); err != nil || string(got) != want {
		t.Fatalf("the staged file is wrong: %d bytes of %d, %v", len(got), len(want), err)
	}
	return report
}

func TestADirectoryIsStagedInsideDestWithNothingElse(t *testing.T) {
	store, dest := storetest.Start(t), t.TempDir()
	must(t, store.MkdirAll(t.Context(), "set/sub"))
	store.Put("set/empty", "")
	store.Put("set/sub/a", "text")
	site := openSite(t, store, Options{Job: "job"})
	report, err := site.Stage(t.Context(), []string{"set"}, dest)
	must(t, err)
	var found []string
	must(t, fs.WalkDir(os.DirFS(dest), ".", func(name string, _ fs.DirEntry, err error) error {
		found = append(found, name)
		return err
	}))
	if fmt.Sprint(found) != "[. set set/empty set/sub set/sub/a]" || report.Files != 2 || report.StoreBytes != 4 {
		t.Errorf("it made %v, and reported %+v", found, report)
	}
	if _, err := site.Stage(t.Context(), []string{"missing"}, dest); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing file gave %v", err)
	}
}

func TestTheCacheServesLaterJobsUntilTheFileChanges(t *testing.T) {
	store, cache := storetest.Start(t), Cache{Dir: t.TempDir(), High: core.GiB, Low: core.GiB}
	run := func(job, want string) (Report, string) {
		dest := filepath.Join(t.TempDir(), "input")
		return stageInput(t, openSite(t, store, Options{Job: job, Cache: cache}), dest, want), dest
	}
	content := putInput(store, 1)
	report, dest := run("first", content)
	if report.StoreBytes != inputSize {
		t.Errorf("the first job reported %+v", report)
	}
	must(t, os.Chmod(dest, 0o600))
	must(t, os.WriteFile(dest, []byte("a job overwrites its input"), 0o600))
	for _, job := range []string{"first", "second"} {
		if report, _ := run(job, content); report.CacheBytes != inputSize || report.StoreBytes != 0 {
			t.Errorf("a later run of the %s job reported %+v", job, report)
		}
	}
	if report, _ := run("third", putInput(store, 2)); report.StoreBytes != inputSize || len(cache.entries()) != 1 {
		t.Errorf("after a change it reported %+v, and the cache has %v", report, cache.entries())
	}
}

// How much comes from a peer depends on timing, so these jobs are repeated until some has.
func TestASiteTakesGoodBlocksFromAPeerAndRefusesBadOnes(t *testing.T) {
	store := storetest.Start(t)
	content := putInput(store, 1)
	info, err := store.Stat(t.Context(), "input")
	must(t, err)
	for _, damaged := range []bool{false, true} {
		var report Report
		for try := 0; report.PeerBytes == 0 && report.BadBlocks == 0 && try < 20; try++ {
			options, first := Options{Job: fmt.Sprint(damaged, try), Sites: 2}, filepath.Join(t.TempDir(), "input")
			must(t, os.WriteFile(first, []byte(content), 0o600))
			must(t, os.Chtimes(first, info.ModTime(), info.ModTime()))
			peer := openSite(t, store, options)
			stageInput(t, peer, first, content) // it finds the file there, and serves it
			if damaged {
				must(t, os.WriteFile(first, make([]byte, inputSize), 0o600))
			}
			site := openSite(t, store, options)
			report = stageInput(t, site, filepath.Join(t.TempDir(), "input"), content)
			site.Close()
			peer.Close()
		}
		if (report.BadBlocks > 0) != damaged || (report.PeerBytes == 0) != damaged {
			t.Errorf("with a peer whose copy is damaged (%t) it reported %+v", damaged, report)
		}
	}
}

func TestASiteServesNoBlockWithoutATicket(t *testing.T) {
	store := storetest.Start(t)
	site := openSite(t, store, Options{Job: "job"})
	putInput(store, 1)
	sh, err := site.open("input")
	must(t, err)
	sh.blocks = threeBlocks(t, filepath.Join(t.TempDir(), "file"))
	site.peerServer.add(sh)
	p := newPeer(&wire.Peer{Addr: fmt.Sprint("127.0.0.1:", site.peerServer.port), Pin: site.peerServer.publicKey})
	defer p.transport.CloseIdleConnections()
	if err := p.read(t.Context(), sh.version, 0, make([]byte, 1)); err == nil || err.Error() != "403 Forbidden" {
		t.Errorf("got %v", err)
	}
}
