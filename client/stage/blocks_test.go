package stage

import (
	"bytes"
	"crypto/sha256"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/gleaner-grid/gleaner/client/internal/storetest"
	"github.com/gleaner-grid/gleaner/internal/core"
)

var must = storetest.Must

// threeBlocks opens a file of two whole blocks and a short one.
func threeBlocks(t *testing.T, path string) *blocks {
	t.Helper()
	b, err := openBlocks(t.Context(), path, 2*core.MiB+10, os.O_RDWR|os.O_CREATE)
	must(t, err)
	t.Cleanup(b.close)
	return b
}

func TestOnlyABlockThatMatchesItsDigestIsKeptAndAnnounced(t *testing.T) {
	b := threeBlocks(t, filepath.Join(t.TempDir(), "file"))
	_, grown := b.since(0)
	digest := sha256.Sum256([]byte("0123456789"))
	if good, err := b.put(2, []byte("9876543210"), digest[:]); good || err != nil || b.holds(2) {
		t.Fatalf("a wrong block was taken: %t, %v", good, err)
	}
	for range 2 {
		if good, err := b.put(2, []byte("0123456789"), digest[:]); !good || err != nil {
			t.Fatalf("the right block was refused: %v", err)
		}
	}
	select {
	case <-grown:
	default:
		t.Error("the block was not announced")
	}
	if b.missing() != 2 || b.heldBytes() != 10 || b.holds(3) {
		t.Errorf("%d blocks are missing and %d bytes held", b.missing(), b.heldBytes())
	}
}

func TestOnlyIntactBlocksSurviveAReopening(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	b := threeBlocks(t, path)
	for _, i := range []blockID{1, 2} {
		_, err := b.put(i, bytes.Repeat([]byte("x"), int(b.length(i))), nil)
		must(t, err)
	}
	_, err := b.data.WriteAt([]byte("rot"), b.offset(1)+100)
	must(t, err)
	if held, _ := threeBlocks(t, path).since(0); !slices.Equal(held, []blockID{2}) {
		t.Errorf("it holds the blocks %v", held)
	}
}
