package stage

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"os"
	"sync"
	"sync/atomic"

	"github.com/gleaner-grid/gleaner/internal/core"
)

const sumsSuffix = ".sums"

type blockID uint32

// blocks is a local file of which only some blocks may have arrived. A second
// file holds the SHA-256 of each block written, and the blocks are checked
// against it whenever the file is opened.
type blocks struct {
	data, sums *os.File
	size, step core.Bytes
	// inUse keeps the files open while the site itself copies from them.
	inUse atomic.Bool

	mu  sync.Mutex
	has []bool
	// arrived lists the blocks as they came. grown is closed when it grows.
	arrived []blockID
	grown   chan struct{}
}

func openBlocks(ctx context.Context, path string, size core.Bytes, flag int) (b *blocks, err error) {
	b = &blocks{size: size, step: core.StageBlock(size), grown: make(chan struct{})}
	b.has = make([]bool, (size+b.step-1)/b.step)
	if b.data, err = os.OpenFile(path, flag, 0o600); err == nil {
		b.sums, err = os.OpenFile(path+sumsSuffix, flag, 0o600)
	}
	if err == nil && flag != os.O_RDONLY {
		err = b.data.Truncate(int64(size))
	}
	var none, want [sha256.Size]byte
	buffer := make([]byte, min(size, b.step))
	for i := blockID(0); err == nil && int(i) < len(b.has); i, err = i+1, context.Cause(ctx) {
		if _, err := b.sums.ReadAt(want[:], int64(i)*sha256.Size); err != nil {
			break
		} else if want == none {
			continue
		}
		if _, err := b.data.ReadAt(buffer[:b.length(i)], b.offset(i)); err == nil && sha256.Sum256(buffer[:b.length(i)]) == want {
			b.has[i], b.arrived = true, append(b.arrived, i)
		}
	}
	if err != nil {
		b.close()
		return nil, err
	}
	return b, nil
}

// wholeBlocks is for serving a file that has no digests beside it. It is nil if that cannot be opened.
func wholeBlocks(path string, size core.Bytes) *blocks {
	data, err := os.Open(path)
	if err != nil {
		return nil
	}
	b := &blocks{data: data, size: size, step: core.StageBlock(size), grown: make(chan struct{})}
	for i := blockID(0); b.offset(i) < int64(size); i++ {
		b.has, b.arrived = append(b.has, true), append(b.arrived, i)
	}
	return b
}

func (b *blocks) close() { _, _ = b.data.Close(), b.sums.Close() }

func (b *blocks) offset(i blockID) int64      { return int64(i) * int64(b.step) }
func (b *blocks) length(i blockID) core.Bytes { return min(b.step, b.size-core.Bytes(b.offset(i))) }

func (b *blocks) holds(i blockID) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return int(i) < len(b.has) && b.has[i]
}

// since returns the blocks that came after the first n, and a channel that is closed when the next comes.
func (b *blocks) since(n int) ([]blockID, <-chan struct{}) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.arrived[n:], b.grown
}

func (b *blocks) missing() int {
	arrived, _ := b.since(0)
	return len(b.has) - len(arrived)
}

func (b *blocks) heldBytes() (held core.Bytes) {
	arrived, _ := b.since(0)
	for _, i := range arrived {
		held += b.length(i)
	}
	return held
}

// put writes a block, unless it differs from a digest that is given.
func (b *blocks) put(i blockID, data, digest []byte) (good bool, err error) {
	sum := sha256.Sum256(data)
	if digest != nil && !bytes.Equal(sum[:], digest) {
		return false, nil
	}
	_, err = b.data.WriteAt(data, b.offset(i))
	_, sumErr := b.sums.WriteAt(sum[:], int64(i)*sha256.Size)
	b.mu.Lock()
	defer b.mu.Unlock()
	if err = cmp.Or(err, sumErr); err == nil && !b.has[i] {
		b.has[i], b.arrived = true, append(b.arrived, i)
		close(b.grown)
		b.grown = make(chan struct{})
	}
	return true, err
}
