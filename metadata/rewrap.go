package metadata

import (
	"context"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

// commitVersion is the namespace's Commit, with the file's key wrapped by the master key that is now in force.
func (s *Service) commitVersion(ctx context.Context, write namespace.Write) error {
	return s.storeKey(&write.Version.Key, func() error { return s.namespace.Commit(ctx, write) })
}

// savePending calls the namespace's SavePending, with the key wrapped as in
// commitVersion.
func (s *Service) savePending(ctx context.Context, who core.User, p core.Path, u namespace.PendingUpload) error {
	return s.storeKey(&u.Version.Key, func() error { return s.namespace.SavePending(ctx, who, p, u) })
}

// storeKey wraps a key anew before it is stored, since the master key may have been rotated during the upload.
func (s *Service) storeKey(key *core.WrappedKey, store func() error) error {
	if *key == "" {
		return store()
	}
	s.storingKeys.RLock()
	defer s.storingKeys.RUnlock()
	master, err := s.opts.MasterKey()
	if err != nil {
		return err
	}
	if *key, err = master.Rewrap(*key); err != nil {
		return err
	}
	return store()
}

// RewrapAll returns nil once no stored key is wrapped by a former master key,
// nor can be again. It counts the file keys that it changed, and those that no
// master key opens.
func (s Admin) RewrapAll(ctx context.Context) (rewrapped, unreadable int, err error) {
	// Taking the lock waits for any write that chose a former key, so that it
	// ends before the sweep begins.
	s.storingKeys.Lock()
	master, err := s.opts.MasterKey()
	s.storingKeys.Unlock()
	if err != nil {
		return 0, 0, err
	}
	failed := map[core.VersionID]struct{}{}
	rewrapped, err = s.namespace.RewrapKeys(ctx, func(id core.VersionID, old core.WrappedKey) core.WrappedKey {
		wrapped, err := master.Rewrap(old)
		if err != nil {
			failed[id] = struct{}{}
		}
		return wrapped
	})
	return rewrapped, len(failed), err
}
