package e2e

import (
	"fmt"
	"path/filepath"
	"slices"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/security/gsi/gsitest"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// grid is a user of a synthetic grid, and the server that the user works with.
type grid struct {
	store
	pki *gsitest.PKI
	// proxy is the path of the user's proxy.
	proxy string
	// env adds to the environment of the user's clients.
	env []string
}

// newGrid has no server yet. Its user is mapped to the account "alice".
func newGrid(t *testing.T) grid {
	b := newBed(t)
	pki, err := gsitest.New(b.Folder("grid-security"))
	b.Must(err)
	return grid{store: store{Bed: b}, pki: pki}.as("alice")
}

func subjectOf(name string) string { return gsitest.Base + "/CN=" + name }

// as makes and maps another user.
func (g grid) as(name string) grid {
	g.Helper()
	user, err := g.pki.User(name)
	g.Must(err)
	g.Must(g.pki.Map(user.Subject, name))
	return g.holding(user, gsitest.ProxyOptions{VOMS: true})
}

func (g grid) holding(user *gsitest.Holder, options gsitest.ProxyOptions) grid {
	g.Helper()
	var err error
	g.proxy, err = user.ProxyFile(options)
	g.Must(err)
	return g
}

// withServer starts a server whose n benefactors are processes, each at an address of its own.
func (g grid) withServer(n int, flags ...string) grid {
	g.Helper()
	g.store = serve(g.Bed, append([]string{"--benefactors", "0", "--grid-security", g.pki.Dir}, flags...)...)
	for i := range n {
		g.Donate(1, "--listen", benefactorHost(i)+":0")
	}
	return g
}

func benefactorHost(i int) string { return fmt.Sprintf("127.0.0.%d", 2+i) }

// donateBehindValve starts the i'th benefactor, whose one data port clients reach through a shut valve.
func (g grid) donateBehindValve(i int) (*testbed.Benefactor, *testbed.Valve) {
	g.Helper()
	port, outside := g.Port(), benefactorHost(100+i)
	n := g.Donate(1, "--listen", benefactorHost(i)+":0", "--data-advertise", outside, "--data-ports", port+"-"+port)[0]
	return n, g.Valve(outside+":"+port, benefactorHost(i)+":"+port)
}

// in returns the grid as a subtest sees it.
func (g grid) in(t *testing.T) grid { return g.seenFrom(testbed.New(t)) }

func (g grid) seenFrom(b *testbed.Bed) grid {
	g.store = store{b, g.SeenFrom(b)}
	return g
}

// step runs a subtest. Steps share the server and its counters, so they take turns.
func (g grid) step(t *testing.T, name string, run func(grid)) {
	t.Run(name, func(t *testing.T) { run(g.in(t)) })
}

func (g grid) launch(args ...string) *testbed.Process {
	g.Helper()
	return g.Bed.Start(testbed.Command{Args: args, Env: slices.Concat(g.pki.Env(g.proxy), g.env)})
}

// must runs a client to success, and returns what it printed.
func (g grid) must(args ...string) string {
	g.Helper()
	return g.launch(args...).Succeed().Stdout
}

func urlCopy(flags []string, from, to string) []string {
	return slices.Concat([]string{"globus-url-copy"}, flags, []string{from, to})
}

// copy is globus-url-copy.
func (g grid) copy(from, to string, flags ...string) testbed.Result {
	g.Helper()
	return g.launch(urlCopy(flags, from, to)...).Succeed()
}

// stored uploads a synthetic file, and returns the path of the original.
func (g grid) stored(path string, size core.Bytes) string {
	g.Helper()
	file := g.File(1, size)
	g.copy("file://"+file, g.GridURL(path))
	return file
}

// holds downloads url and compares it with the local file want.
func (g grid) holds(url, want string, flags ...string) {
	g.Helper()
	got := g.Path("download")
	g.copy(url, "file://"+got, flags...)
	g.Same(want, got)
}

// mixedTree makes a folder of empty, small and large files.
func (g grid) mixedTree() string {
	g.Helper()
	tree := g.Folder("tree")
	sizes := []core.Bytes{1, 0, 4 * core.KiB, 2 * someSize, 100, chunkSize, 0, someSize}
	for i := range 14 {
		g.WriteFile(filepath.Join(tree, fmt.Sprintf("folder%d/file%02d", i/7, i)), testbed.Synthetic(uint64(i), sizes[i%len(sizes)]))
	}
	return tree
}

// holdsTree is holds for a folder, whose url ends in a slash.
func (g grid) holdsTree(url, want string, flags ...string) {
	g.Helper()
	got := g.Folder("back")
	g.copy(url, "file://"+got+"/", append([]string{"-r", "-cd"}, flags...)...)
	if want, got := g.Files(want), g.Files(got); !slices.Equal(want, got) {
		g.Fatalf("got the files %q, want %q", got, want)
	}
	for _, name := range g.Files(want) {
		g.Same(filepath.Join(want, name), filepath.Join(got, name))
	}
}

// bypassed returns a check that no file data has passed the front end since.
func (g grid) bypassed() (check func()) {
	g.Helper()
	before := g.Status().RelayedBytes
	return func() {
		g.Helper()
		if moved := g.Status().RelayedBytes - before; moved != 0 {
			g.Fatalf("relayed_bytes moved by %d", moved)
		}
	}
}
