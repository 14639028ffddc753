package e2e

import (
	"path/filepath"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// The main job, on real files, with default chunks and replicas.
func TestFilesOutliveEveryDonatedDisk(t *testing.T) {
	b := testbed.New(t) // not parallel: it fills both the disk's queue and the processors
	proxy := b.Proxy(b.S3().Addr)
	s := store{b, b.Serve(testbed.Serve{Program: gleaner.Path(b), Flags: []string{
		"--benefactors", "0", "--durable", testbed.S3URL(proxy.Addr), "--offline-after", "5s", "--grace", "2s",
	}})}
	benefactors := s.Donate(4)

	root := b.GoEnv("GOROOT")
	tree, program := b.Path("src.tar"), filepath.Join(root, "bin", "go")
	b.Run("tar", "-cf", tree, "-C", filepath.Join(root, "src"), ".")
	s.put(parallel(), tree, "/src.tar")
	s.put(curl(), program, "/go")
	s.fetchBothWays("/src.tar", tree)
	s.fetchBothWays("/go", program)
	s.AwaitQuiet()

	for _, n := range benefactors {
		n.Wipe()
	}
	s.AwaitOnline(0)
	s.Donate(4)
	s.fetchBothWays("/src.tar", tree)
	s.fetchBothWays("/go", program)

	// Counted over the whole test, and only once repair has made every replica.
	size, reported := b.Size(tree)+b.Size(program), s.AwaitQuiet().DurableReadBytes
	if read := proxy.ObjectBytesRead(); min(read, reported) < size || max(read, reported) > size*11/10 {
		t.Errorf("for %d bytes of files, S3 gave %d and durable_read_bytes is %d", size, read, reported)
	}
}
