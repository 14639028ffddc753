// Package e2e tests Gleaner as its users meet it: the built program, separate
// processes, stock clients and a real S3 server. File contents are synthetic
// unless a test says otherwise.
package e2e

import (
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

const (
	chunkSize = 256 * core.KiB
	// someSize is a dozen chunks, and ends in the middle of a block.
	someSize = 12*chunkSize + 12345
)

var gleaner testbed.Binary

func TestMain(m *testing.M) {
	defer gleaner.Remove()
	m.Run()
}

// store is a server in a bed of its own.
type store struct {
	*testbed.Bed
	*testbed.Server
}

func newBed(t *testing.T) *testbed.Bed {
	t.Parallel()
	return testbed.New(t)
}

// serve starts a server with small chunks, so that small files are striped.
// Flags override that.
func serve(b *testbed.Bed, flags ...string) store {
	b.Helper()
	flags = append([]string{"--chunk-size", "256KiB"}, flags...)
	return store{b, b.Serve(testbed.Serve{Program: gleaner.Path(b), Flags: flags})}
}

// serveDonated starts a server whose n benefactors are all separate processes.
func serveDonated(b *testbed.Bed, n int, flags ...string) (store, []*testbed.Benefactor) {
	b.Helper()
	s := serve(b, append([]string{"--benefactors", "0", "--offline-after", "2s"}, flags...)...)
	return s, s.Donate(n)
}

// wantFailure checks that a program ended with that status, and that its
// message has one of the phrases, in any letter case.
func wantFailure(b *testbed.Bed, got testbed.Result, code int, phrases ...string) {
	b.Helper()
	for _, phrase := range phrases {
		if got.Code == code && strings.Contains(strings.ToLower(got.Stderr), strings.ToLower(phrase)) {
			return
		}
	}
	b.Fatalf("got exit status %d and %q; want %d and one of %q", got.Code, got.Stderr, code, phrases)
}
