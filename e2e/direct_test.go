package e2e

import (
	"fmt"
	"path/filepath"
	"slices"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

func TestAModeEDownloadBypassesTheFrontEnd(t *testing.T) {
	s, _ := serveDonated(newBed(t), 4)
	file := s.File(1, someSize)
	s.put(parallel(), file, "/f")

	before := s.Status().RelayedBytes
	s.fetch(parallel(), "/f", file)
	s.fetch(globus("-fast"), "/f", file)
	if moved := s.Status().RelayedBytes - before; moved != 0 {
		t.Fatalf("relayed_bytes moved by %d during MODE E downloads", moved)
	}

	// The counter is no dead zero: plain FTP does move it.
	s.fetch(curl(), "/f", file)
	s.Await("the relayed download is counted", func(now testbed.Status) bool { return now.RelayedBytes == before+someSize })
}

func TestATreeGoesBothWaysOnCachedChannels(t *testing.T) {
	s, _ := serveDonated(newBed(t), 3)
	tree := s.Folder("tree")
	sizes := []core.Bytes{0, 1, 4 * core.KiB, chunkSize, 0, 3*chunkSize + 1}
	for i := range 24 {
		name := fmt.Sprintf("folder%d/below%d/file %d", i%4, i%3, i)
		s.WriteFile(filepath.Join(tree, name), testbed.Synthetic(uint64(i), sizes[i%len(sizes)]))
	}
	for i, c := range []client{globus("-r", "-cd", "-fast"), globus("-r", "-cd", "-fast", "-p", "4")} {
		remote, back := fmt.Sprintf("/tree%d/", i), s.Folder("back")
		s.put(c, tree+"/", remote)
		s.Run(c(false, back+"/", s.URL(remote))...)
		if want, got := s.Files(tree), s.Files(back); !slices.Equal(want, got) {
			t.Fatalf("got the files %q, want %q", got, want)
		}
		for _, name := range s.Files(tree) {
			s.Same(filepath.Join(tree, name), filepath.Join(back, name))
		}
	}
}

func TestSizesAtTheEdges(t *testing.T) {
	s := serve(newBed(t))
	for _, size := range []core.Bytes{0, 1, core.BlockSize, chunkSize - 1, chunkSize, chunkSize + 1} {
		for i, c := range []client{curl(), parallel(), globus()} {
			file, path := s.File(uint64(size)+uint64(i), size), fmt.Sprintf("/%d-%d", size, i)
			s.put(c, file, path)
			s.fetchBothWays(path, file)
		}
	}
	s.AwaitQuiet()
}
