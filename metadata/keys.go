package metadata

import (
	"sync"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/seal"
	"github.com/gleaner-grid/gleaner/internal/store"
)

// MasterKey returns the key that wraps files' keys, which it makes at first use.
type MasterKey func() (*seal.Ring, error)

// fileKey is zero for a file that is not encrypted.
type fileKey struct {
	wrapped core.WrappedKey
	plain   *seal.Key
}

func (k fileKey) Key() *seal.Key { return k.plain }

func (s *Service) unwrap(wrapped core.WrappedKey) (fileKey, error) {
	if wrapped == "" {
		return fileKey{}, nil
	}
	master, err := s.opts.MasterKey()
	if err != nil {
		return fileKey{}, err
	}
	plain, err := master.Unwrap(wrapped)
	return fileKey{wrapped, plain}, err
}

// hasKey reports whether wrapped is the upload's own key, whichever master key
// wraps it.
func (u *upload) hasKey(wrapped core.WrappedKey) bool {
	if wrapped == u.wrapped || wrapped == "" || u.wrapped == "" {
		return wrapped == u.wrapped
	}
	other, err := u.service.unwrap(wrapped)
	return err == nil && *other.plain == *u.plain
}

// Key implements chunkio.KeyKeeper.
func (s *Service) Key(handle core.Handle) *seal.Key {
	if open, err := find[interface{ Key() *seal.Key }](&s.leases, handle); err == nil {
		return open.Key()
	}
	return nil
}

// chooseKey keeps the key of what the upload builds on, and otherwise follows the policy.
func (u *upload) chooseKey() (err error) {
	s, base := u.service, u.baseVersion.ID
	if u.base == onLatest {
		base = u.file.Version
	}
	if wrapped := s.fleet.Terms(base).Key; wrapped != "" || u.policy.Encrypt != core.On {
		u.fileKey, err = s.unwrap(wrapped)
		return err
	}
	master, err := s.opts.MasterKey()
	if err != nil {
		return err
	}
	key := seal.NewKey()
	u.fileKey = fileKey{master.Current.Wrap(key), key}
	if u.intent.Kind == store.Patch {
		u.fileKey, u.leaveKey = s.patchKeys.share(u.path, u.fileKey)
	}
	return nil
}

// checkSeal refuses a chunk that is not encrypted when its file is, and the reverse.
func (u *upload) checkSeal(c core.Chunk) error {
	switch segments := (c.Length + seal.Segment - 1) / seal.Segment; {
	case u.plain == nil && c.Seal == "":
		return nil
	case u.plain == nil || core.Bytes(len(c.Seal))/seal.Overhead != segments:
		return fault.New(fault.Unavailable, "the chunk is not encrypted as its file is; send the file again on a new data channel")
	case c.End() > seal.MaxFileSize:
		return fault.New(fault.Limit, "an encrypted file may be at most 1 TiB long")
	}
	return nil
}

// patchKeys lets patches that make one new file together agree on its key.
type patchKeys struct {
	mu     sync.Mutex
	byPath map[core.Path]*sharedKey
}

type sharedKey struct {
	fileKey
	users int
}

func (p *patchKeys) share(path core.Path, fresh fileKey) (agreed fileKey, leave func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.byPath == nil {
		p.byPath = map[core.Path]*sharedKey{}
	}
	if p.byPath[path] == nil {
		p.byPath[path] = &sharedKey{fileKey: fresh}
	}
	shared := p.byPath[path]
	shared.users++
	return shared.fileKey, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		shared.users--
		if shared.users == 0 {
			delete(p.byPath, path)
		}
	}
}
