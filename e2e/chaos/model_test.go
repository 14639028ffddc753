package chaos

import (
	"bytes"
	"fmt"
	"slices"
	"sync"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
)

// version is what a name holds. Nil is no file.
type version struct {
	origin  string
	content []byte
	// secret tells that it was stored where the policy is to encrypt.
	secret bool
}

func (v *version) String() string {
	if v == nil {
		return "no file"
	}
	return fmt.Sprintf("%d bytes from %s", len(v.content), v.origin)
}

// explains reports whether every byte received is the version's, and for a
// download that succeeded, whether none is missing.
func (v *version) explains(got []block, complete bool) bool {
	if v == nil {
		return false
	}
	var seen ranges.Set
	for _, b := range got {
		end := b.offset + len(b.data)
		if end > len(v.content) || !bytes.Equal(b.data, v.content[b.offset:end]) {
			return false
		}
		seen = seen.Add(ranges.Range{Start: core.Bytes(b.offset), End: core.Bytes(end)})
	}
	return !complete || seen.Total() == core.Bytes(len(v.content))
}

// file is the model of one name. It has one writer, and any number of readers.
type file struct {
	path string
	// interrupted tells its writer that an upload may be pending under the name.
	interrupted bool

	mu sync.Mutex
	// possible has several versions while a change is under way, or its reply was lost.
	possible []*version
	readers  map[*[]*version]struct{}
}

func newFile(path string) *file {
	return &file{path: path, possible: []*version{nil}, readers: map[*[]*version]struct{}{}}
}

// known returns the version, if there is no doubt of it.
func (f *file) known() (*version, bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.possible[0], len(f.possible) == 1
}

// propose comes before the command that may put v there.
func (f *file) propose(v *version) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.possible = append(f.possible, v)
	for allowed := range f.readers {
		*allowed = append(*allowed, v)
	}
}

func (f *file) settle(v *version) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.possible = []*version{v}
}

// watch comes before a read. end returns what the name may have held since.
func (f *file) watch() (end func() []*version) {
	f.mu.Lock()
	defer f.mu.Unlock()
	allowed := slices.Clone(f.possible)
	f.readers[&allowed] = struct{}{}
	return func() []*version {
		f.mu.Lock()
		defer f.mu.Unlock()
		delete(f.readers, &allowed)
		return allowed
	}
}
