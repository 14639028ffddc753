package tracker

import (
	"context"
	"fmt"
	"sync"

	"golang.org/x/sync/singleflight"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// digestsKept is the size of each of two generations, of about 150 bytes an entry.
const digestsKept = 1 << 18

type blockID struct {
	version core.VersionID
	index   int64
}

// digests caches blocks' digests, so that a file is hashed once however many sites stage it.
type digests struct {
	hashing singleflight.Group

	mu           sync.Mutex
	newer, older map[blockID][]byte
}

func (d *digests) find(id blockID) []byte {
	d.mu.Lock()
	defer d.mu.Unlock()
	if digest := d.newer[id]; digest != nil {
		return digest
	}
	return d.older[id]
}

// Digest returns the SHA-256 of one block of a version. It calls hash if that is not cached.
func (t *Tracker) Digest(ctx context.Context, version core.VersionID, index int64, hash func(context.Context) ([]byte, error)) ([]byte, error) {
	d, id := &t.digests, blockID{version, index}
	for {
		if digest := d.find(id); digest != nil {
			return digest, nil
		}
		mine := false
		_, err, _ := d.hashing.Do(fmt.Sprint(id), func() (any, error) {
			mine = true
			digest, err := hash(ctx)
			d.mu.Lock()
			defer d.mu.Unlock()
			if d.newer == nil || len(d.newer) >= digestsKept {
				d.newer, d.older = map[blockID][]byte{}, d.newer
			}
			if err == nil {
				d.newer[id] = digest
			}
			return nil, err
		})
		if err != nil && mine { // another caller may have failed only because its site has gone
			return nil, err
		}
	}
}
