package e2e

import (
	"bytes"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// bypass says which transfers must not pass the front end.
type bypass int

const (
	bypassNone bypass = iota
	bypassDown
	bypassBoth
)

func TestGridURLCopy(t *testing.T) {
	g := newGrid(t).withServer(4)
	for i, c := range []struct {
		flags  string
		bypass bypass
	}{
		{"", bypassNone},
		{"-dcpriv", bypassNone},
		{"-dcsafe", bypassNone},
		{"-nodcau", bypassNone},
		{"-p 4", bypassDown},
		{"-p 4 -dcpriv", bypassDown},
		{"-p 4 -dcsafe", bypassDown},
		{"-p 4 -nodcau", bypassDown},
		{"-fast", bypassDown},
		{"-pp", bypassDown},
		{"-stripe", bypassBoth},
		{"-stripe -p 2 -sbs 262144 -dcpriv", bypassBoth},
		{"-dp", bypassBoth},
		{"-dp -dcpriv", bypassBoth},
		{"-dp -p 4", bypassBoth},
		{"-data-cred auto", bypassNone},
		{"-data-cred auto -dp -dcpriv", bypassBoth},
		{"-verify-checksum", bypassNone},
		{"-verify-checksum -checksum-alg SHA256 -p 2", bypassDown},
		{"-tcp-bs 262144 -p 2", bypassDown},
	} {
		g.step(t, "flags "+c.flags, func(g grid) {
			g.roundTrip(fmt.Sprint("/flags", i), someSize+core.Bytes(i), c.bypass, strings.Fields(c.flags)...)
		})
	}
	g.step(t, "the credential of another user on data connections", func(g grid) {
		g.roundTrip("/lent", someSize, bypassDown, "-p", "2", "-data-cred", g.as("bob").proxy)
	})
	// Known limit: OpenSSL shows that certificate, signed with MD5, to no Go program that dials it.
	g.step(t, "a throwaway credential fails a MODE E download", func(g grid) {
		g.stored("/throwaway", someSize)
		run := g.launch(urlCopy([]string{"-p", "2", "-data-cred", "auto"}, g.GridURL("/throwaway"), "file://"+g.Path("download"))...).Wait()
		wantFailure(g.Bed, run, 1, "give -data-cred a proxy file")
	})
	g.step(t, "an empty file", func(g grid) {
		for i, flags := range []string{"", "-p 4", "-stripe", "-dp -dcpriv"} {
			g.roundTrip(fmt.Sprint("/empty", i), 0, bypassNone, strings.Fields(flags)...)
		}
	})
	for _, version := range []string{"TLS1_2_VERSION", "TLS1_3_VERSION"} {
		g.step(t, version, func(g grid) {
			g.env = []string{"GLOBUS_GSSAPI_MIN_TLS_PROTOCOL=" + version, "GLOBUS_GSSAPI_MAX_TLS_PROTOCOL=" + version}
			for i, flags := range []string{"", "-p 2", "-p 2 -dcpriv"} {
				g.roundTrip(fmt.Sprint("/", version, i), someSize, bypassNone, strings.Fields(flags)...)
			}
		})
	}
	for i, flags := range []string{"", "-fast", "-pp -p 2", "-cc 3 -p 2", "-dp -fast"} {
		g.step(t, "a tree with flags "+flags, func(g grid) {
			tree, url := g.mixedTree(), g.GridURL(fmt.Sprintf("/trees/%d/", i))
			g.copy("file://"+tree+"/", url, strings.Fields("-r -cd "+flags)...)
			g.holdsTree(url, tree, strings.Fields(flags)...)
		})
	}
	g.step(t, "into a pipe", grid.copiesIntoAPipe)
	g.step(t, "sync and list", grid.syncsAndLists)
	g.step(t, "parts", grid.copiesParts)
	g.step(t, "parts at once", grid.storesPartsAtOnce)
}

func (g grid) roundTrip(path string, size core.Bytes, want bypass, flags ...string) {
	g.Helper()
	file, check := g.File(uint64(size), size), func() {}
	if want == bypassBoth {
		check = g.bypassed()
	}
	g.copy("file://"+file, g.GridURL(path), flags...)
	if want == bypassDown {
		check = g.bypassed()
	}
	g.holds(g.GridURL(path), file, flags...)
	check()
}

func (g grid) copiesIntoAPipe() {
	file := g.stored("/piped", 3*someSize)
	defer g.bypassed()()
	g.must("sh", "-c", `"$0" -fast "$1" - | cmp - "$2"`, g.Peer("globus-url-copy"), g.GridURL("/piped"), file)
}

func (g grid) syncsAndLists() {
	tree, url := g.mixedTree(), g.GridURL("/synced/")
	uploads := func(flags ...string) int {
		run := g.copy("file://"+tree+"/", url, append([]string{"-dbg", "-r", "-cd", "-sync"}, flags...)...)
		return strings.Count(run.Stderr, "\nSTOR ")
	}
	if first, second := uploads(), uploads(); first != len(g.Files(tree)) || second != 0 {
		g.Fatalf("the first run sent %d of %d files, and the second %d", first, len(g.Files(tree)), second)
	}
	g.WriteFile(filepath.Join(tree, "folder0/file02"), testbed.Synthetic(99, 4*core.KiB))
	if n := uploads("-sync-level", "3"); n != 1 {
		g.Fatalf("a run that compares checksums sent %d files, want the one that changed", n)
	}
	g.holdsTree(url, tree, "-fast")
	listed := strings.Fields(g.must("globus-url-copy", "-list", url))
	if want := []string{url, "folder0/", "folder1/"}; !slices.Equal(listed, want) {
		g.Fatalf("listed %q, want %q", listed, want)
	}
}

func partFlags(offset, length core.Bytes, flags string) []string {
	return append(strings.Fields(flags), "-off", strconv.FormatInt(int64(offset), 10), "-len", strconv.FormatInt(int64(length), 10))
}

// copiesParts relies on globus-url-copy's using the same offset at both ends.
func (g grid) copiesParts() {
	const offset, length = chunkSize + 1001, 5*chunkSize + 7
	file := g.stored("/parts", someSize)
	for i, flags := range []string{"", "-p 3", "-stripe -sbs 262144", "-dp"} {
		other := g.File(uint64(2+i), someSize)
		want := g.ReadFile(file)
		copy(want[offset:offset+length], g.ReadFile(other)[offset:])
		g.WriteFile(file, bytes.NewReader(want))
		g.copy("file://"+other, g.GridURL("/parts"), partFlags(offset, length, flags)...)
		g.holds(g.GridURL("/parts"), file)

		got := g.Path("part")
		g.copy(g.GridURL("/parts"), "file://"+got, partFlags(offset-9, length, flags)...)
		if !bytes.Equal(g.ReadFile(got), append(make([]byte, offset-9), want[offset-9:offset-9+length]...)) {
			g.Fatalf("with %q the downloaded part differs", flags)
		}
	}
}

// storesPartsAtOnce has neighbours share chunks, in a file that none of them finds there.
func (g grid) storesPartsAtOnce() {
	const parts, length = 6, 2*chunkSize + 4321
	file := g.File(1, parts*length)
	var clients []*testbed.Process
	for i := range core.Bytes(parts) {
		flags := partFlags(i*length, length, []string{"", "-p 2"}[i%2])
		clients = append(clients, g.launch(urlCopy(flags, "file://"+file, g.GridURL("/assembled"))...))
	}
	for _, client := range clients {
		client.Succeed()
	}
	g.holds(g.GridURL("/assembled"), file)
}
