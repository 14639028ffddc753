package e2e

import (
	"crypto/md5"
	"fmt"
	"hash/adler32"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
)

// exitAtOnce makes Python skip the exit handlers of C libraries. gfal2 exits while a
// thread of Globus's may still be closing the session, and that thread aborts the
// process, hiding its exit status, if OpenSSL has been torn down by then.
const exitAtOnce = `
import os, sys
def leave(status=0):
    if isinstance(status, str):
        print(status, file=sys.stderr)
        status = 1
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status or 0)
sys.exit = leave
`

// withGfal names the Python that has gfal2's module, which need not be the first on the PATH.
func (g grid) withGfal() grid {
	g.Helper()
	g.Peer("gfal-copy")
	for _, python := range []string{"/usr/bin/python3", "python3"} {
		if python = g.Peer(python); g.Try(python, "-c", "import gfal2_util").Code == 0 {
			modules := g.Folder("python")
			g.WriteFile(filepath.Join(modules, "sitecustomize.py"), strings.NewReader(exitAtOnce))
			g.env = []string{"GFAL_PYTHONBIN=" + python, "PYTHONPATH=" + modules}
			return g
		}
	}
	g.LeaveOut("no Python has gfal2's module")
	return g
}

// failsWith relies on gfal2's commands' exiting with the errno.
func (g grid) failsWith(want syscall.Errno, args ...string) {
	g.Helper()
	if got := g.launch(args...).Wait(); got.Code != int(want) {
		g.Fatalf("%q exited with %d, want %d (%v): %s", args, got.Code, want, want, got.Stderr)
	}
}

// prints checks that a client prints each phrase, however it spaces its words.
func (g grid) prints(args []string, phrases ...string) {
	g.Helper()
	output := strings.Join(strings.Fields(g.must(args...)), " ")
	for _, phrase := range phrases {
		if !strings.Contains(output, phrase) {
			g.Fatalf("%q printed %q, which lacks %q", args, output, phrase)
		}
	}
}

func TestGridGfalAndARC(t *testing.T) {
	g := newGrid(t).withServer(0, "--replicas", "2", "--durable", "none")
	benefactors := slices.Concat(g.Donate(1, "--listen", benefactorHost(0)+":0"), g.Donate(1, "--listen", benefactorHost(1)+":0"))
	file := g.stored("/file", someSize)
	for _, c := range []struct {
		name string
		run  func(g grid, file string)
	}{
		{"copy", grid.gfalCopies},
		{"third party", grid.gfalCopiesBetweenServers},
		{"names", grid.gfalManagesNames},
		{"modes", grid.gfalMeetsModes},
	} {
		g.step(t, "gfal2 "+c.name, func(g grid) { c.run(g.withGfal(), file) })
	}
	g.step(t, "ARC", func(g grid) { g.arcCopiesAndLists(file) })
	g.step(t, "gfal2 in an outage", func(g grid) {
		g = g.withGfal()
		for _, n := range benefactors {
			n.Kill()
		}
		g.AwaitOnline(0)
		g.prints([]string{"gfal-stat", g.GridURL("/file")}, fmt.Sprint("Size: ", int64(someSize)))
		const communication = syscall.Errno(70) // ECOMM, which only Linux names
		g.failsWith(communication, "gfal-copy", g.GridURL("/file"), "file://"+g.Path("download"))
		g.failsWith(communication, "gfal-sum", g.GridURL("/file"), "SHA256")
	})
}

func (g grid) gfalCopies(file string) {
	defer g.bypassed()()
	url, got := g.GridURL("/new/folder/copy"), g.Path("download")
	g.must("gfal-copy", "--parent", "--checksum", "ADLER32", "file://"+file, url)
	g.must("gfal-copy", url, "file://"+got)
	g.Same(file, got)
	g.failsWith(syscall.EEXIST, "gfal-copy", "file://"+file, url)
	g.prints([]string{"gfal-sum", url, "ADLER32"}, fmt.Sprintf(" %08x", adler32.Checksum(g.ReadFile(file))))
	g.prints([]string{"gfal-sum", url, "MD5"}, fmt.Sprintf(" %x", md5.Sum(g.ReadFile(file))))
}

// gfalBulk is a pipelined copy, which no gfal2 command makes. Its arguments are pairs of URLs.
const gfalBulk = `
import gfal2, sys
context = gfal2.creat_context()
errors = context.filecopy(context.transfer_parameters(), sys.argv[1::2], sys.argv[2::2])
sys.exit("\n".join(str(e) for e in errors if e) or 0)
`

func (g grid) gfalCopiesBetweenServers(file string) {
	globus := g.GridGlobus(g.pki, 0, subjectOf("alice"))
	g.must("gfal-copy", "--checksum", "ADLER32", g.GridURL("/file"), globus.GridURL("/file"))
	g.must("gfal-copy", "--checksum", "MD5", "--nbstreams", "3", globus.GridURL("/file"), g.GridURL("/returned"))
	g.must("gfal-copy", "--checksum", "ADLER32", g.GridURL("/file"), g.GridURL("/returned2"))
	g.holds(g.GridURL("/returned"), file)
	g.holds(g.GridURL("/returned2"), file)

	tree := g.mixedTree()
	g.copy("file://"+tree+"/", g.GridURL("/one/"), "-r", "-cd", "-fast")
	args := []string{strings.TrimPrefix(g.env[0], "GFAL_PYTHONBIN="), "-c", gfalBulk}
	g.must("gfal-mkdir", "-p", g.GridURL("/two/folder0"), g.GridURL("/two/folder1"))
	for _, name := range g.Files(tree) {
		args = append(args, g.GridURL("/one/"+name), g.GridURL("/two/"+name))
	}
	g.must(args...)
	g.holdsTree(g.GridURL("/two/"), tree, "-fast")
}

func (g grid) gfalManagesNames(file string) {
	folder := g.GridURL("/names")
	g.failsWith(syscall.ENOENT, "gfal-stat", folder)
	g.must("gfal-mkdir", folder)
	g.failsWith(syscall.EEXIST, "gfal-mkdir", folder)
	g.copy("file://"+file, folder+"/before")
	g.must("gfal-rename", folder+"/before", folder+"/after")
	g.failsWith(syscall.ENOENT, "gfal-copy", folder+"/before", "file://"+g.Path("download"))
	if listed := g.must("gfal-ls", folder); listed != "after\n" {
		g.Fatalf("gfal-ls printed %q", listed)
	}
	g.prints([]string{"gfal-ls", "-l", folder}, "-rw-r--r--", fmt.Sprint(int64(someSize)), "after")
	g.prints([]string{"gfal-stat", folder}, "directory")
	g.failsWith(syscall.ENOTEMPTY, strings.TrimPrefix(g.env[0], "GFAL_PYTHONBIN="), "-c", gfalRemoveFolder, folder)
	g.must("gfal-rm", "-r", folder)
	g.failsWith(syscall.ENOENT, "gfal-ls", folder)
}

// gfalRemoveFolder is rmdir alone: gfal-rm empties a folder first.
const gfalRemoveFolder = `
import gfal2, sys
try:
    gfal2.creat_context().rmdir(sys.argv[1])
except gfal2.GError as e:
    sys.exit(e.code)
`

func (g grid) gfalMeetsModes(file string) {
	url, bob := g.GridURL("/private"), g.as("bob")
	g.copy("file://"+file, url)
	bob.holds(url, file)
	g.must("gfal-chmod", "0600", url)
	g.prints([]string{"gfal-stat", url}, "(0600/-rw-------)", "regular file")
	// Not a download: gfal2 loses the reason if RETR is refused before it begins to read.
	bob.failsWith(syscall.EACCES, "gfal-copy", url, g.GridURL("/taken"))
	bob.failsWith(syscall.EACCES, "gfal-sum", url, "MD5")
	bob.failsWith(syscall.EACCES, "gfal-chmod", "0666", url)
	bob.failsWith(syscall.EACCES, "gfal-rm", url)
}

func (g grid) arcCopiesAndLists(file string) {
	for i, flags := range [][]string{nil, {"--secure"}, {"--nopassive"}} {
		url, got := g.GridURL(fmt.Sprint("/arc/file", i)), g.Path("download")
		g.must(slices.Concat([]string{"arccp"}, flags, []string{file, url})...)
		g.must(slices.Concat([]string{"arccp"}, flags, []string{url, got})...)
		g.Same(file, got)
	}
	g.prints([]string{"arcls", "--long", g.GridURL("/arc/")}, fmt.Sprint("file0 file ", int64(someSize)), "file1", "file2")
	wantFailure(g.Bed, g.launch("arcls", g.GridURL("/absent")).Wait(), 1, "No such file")
}
