package server

import (
	"context"
	"errors"
	"io/fs"
	"strings"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/security/seal"
	"github.com/gleaner-grid/gleaner/internal/system/disk"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
	"github.com/gleaner-grid/gleaner/metadata/kv"
)

// A rotation of the master key has these steps, and may be cut off after any:
//
//  1. The new key is written beside the old one.
//  2. One transaction names it as the master key, and stores the old one wrapped
//     by it. Before that only the old key is needed, and after it only the new.
//  3. The journal gets that record, and the new key's file takes the old one's name.
//  4. Every file's key is wrapped anew.
//  5. The journal is written anew, so that it has no key that the old one opens.
//  6. The old key is dropped from the store.
//
// Whichever server leads finishes a rotation that got past step 2.

const (
	resumeRotationEvery = 10 * time.Second
	// switchTime bounds the wait for the journal in step 3.
	switchTime = time.Minute
)

// Prepare implements operator.MasterKey.
func (m *masterKey) Prepare(context.Context) (api.MasterKey, error) {
	m.rotating.Lock()
	defer m.rotating.Unlock()
	next, err := m.prepare()
	if err != nil {
		return api.MasterKey{}, err
	}
	return api.MasterKey{ID: next.ID(), File: m.lead.keyFile().next()}, nil
}

// prepare returns the next key, which it makes unless its file is there.
func (m *masterKey) prepare() (*seal.Key, error) {
	if !m.inUse() {
		return nil, fault.New(fault.Conflict, "this store has no master key yet; one is made when a policy first asks for encryption")
	}
	ring, err := m.get()
	if err != nil {
		return nil, err
	}
	file := m.lead.keyFile()
	next, err := readMasterKey(file.next())
	if errors.Is(err, fs.ErrNotExist) {
		next = seal.NewKey()
		err = disk.WriteFile(file.next(), encodeMasterKey(next), 0o600)
	}
	switch {
	case err != nil:
		return nil, fault.Wrap(fault.Unavailable, err, "the new master key cannot be kept in %s; mend that, or put 64 random hexadecimal digits there yourself", file.next())
	case next.ID() == ring.Current.ID():
		return nil, fault.New(fault.Conflict, "%s holds the key that is in force; move it to %s first", file.next(), file)
	case exists(file.old(next.ID())):
		return nil, fault.New(fault.Conflict, "%s holds a key that has been replaced before; delete it, and a new one will be made", file.next())
	}
	return next, nil
}

// Rotate implements operator.MasterKey.
func (m *masterKey) Rotate(ctx context.Context) (api.RotatedKey, error) {
	m.rotating.Lock()
	defer m.rotating.Unlock()
	resumed := m.isRotating()
	if !resumed {
		if err := m.begin(ctx); err != nil {
			return api.RotatedKey{}, err
		}
	}
	result, err := m.finish(ctx)
	if err != nil {
		return result, fault.Wrap(fault.Unavailable, err, "the new master key in %s is in force, so keep a copy of it now; but the rotation is not finished, and the server keeps trying", m.path())
	}
	result.Resumed, result.ServersBehind = resumed, m.lead.awaitServers(ctx, reportedKey, result.Key.ID)
	return result, nil
}

func (m *masterKey) isRotating() bool {
	former, err := m.lead.registry.FormerMasterKey(context.Background())
	return former != nil || err != nil
}

// begin takes steps 1 to 3.
func (m *masterKey) begin(ctx context.Context) error {
	l := m.lead
	next, err := m.prepare()
	if err != nil {
		return err
	}
	if l.settings.MasterKey != "" {
		if lacking := l.awaitServers(ctx, reportedNextKey, next.ID()); len(lacking) > 0 {
			return fault.New(fault.Conflict, "with --master-key the key does not pass through etcd, and the servers at %s lack the new one; copy %s to each, as its --master-key file with .new added, and try again",
				strings.Join(lacking, " and "), l.keyFile().next())
		}
	}
	if err := m.syncJournal(ctx); err != nil {
		return fault.Wrap(fault.Unavailable, err, "the master key is unchanged, because the journal is not reaching the durable tier")
	}
	old, err := m.get()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), switchTime)
	defer cancel()
	err = l.registry.BeginKeyRotation(ctx, next.ID(), []byte(next.Wrap(old.Current)), func(t kv.Txn) error {
		if l.settings.MasterKey != "" {
			return t.Delete([]byte(secretPrefix + masterKeyFile))
		}
		// Through the store, the new key reaches other servers, and any backup or
		// migration that comes before the file is in place.
		return t.Put([]byte(secretPrefix+masterKeyFile), encodeMasterKey(next))
	})
	if err != nil {
		return err
	}
	// The journal must name the new master key before any file's key is wrapped by it. Otherwise a segment that is
	// being written could hold such keys and yet name the old one.
	_ = m.syncJournal(ctx) // finish tries again, and reports
	m.mu.Lock()
	defer m.mu.Unlock()
	m.promote(next.ID())
	m.ring = &seal.Ring{Current: next, Former: append([]*seal.Key{old.Current}, old.Former...)}
	l.log.Warn().Str("id", next.ID()).Str("file", m.path()).Msg("a new master key is in force; keep a copy elsewhere, since encrypted files cannot be recovered without it")
	return nil
}

// finish takes steps 4 to 6.
func (m *masterKey) finish(ctx context.Context) (result api.RotatedKey, err error) {
	l := m.lead
	ring, err := m.get()
	if err != nil {
		return result, err
	}
	former, err := m.former(ctx, ring.Current)
	if err != nil {
		return result, err
	} else if former == nil {
		return result, fault.New(fault.Conflict, "no rotation of the master key is under way")
	}
	result.Key, result.OldKey.ID = api.MasterKey{ID: ring.Current.ID(), File: m.path()}, former.ID()
	_, result.OldKey.File = l.keyFile().find(former.ID())
	if err := l.takeSecrets(ctx); err != nil {
		return result, err
	}
	if result.Rewrapped, result.Unreadable, err = l.metadata.Admin().RewrapAll(ctx); err != nil {
		return result, err
	}
	if l.tier.journal != nil {
		if err := l.tier.journal.Purge(ctx); err != nil {
			return result, err
		}
	}
	if err := l.registry.EndKeyRotation(ctx); err != nil {
		return result, err
	}
	l.log.Info().Str("id", result.Key.ID).Int("rewrapped", result.Rewrapped).Int("unreadable", result.Unreadable).Msg("the master key has been rotated")
	return result, nil
}

func (m *masterKey) syncJournal(ctx context.Context) error {
	if m.lead.tier.journal == nil {
		return nil
	}
	return m.lead.tier.journal.Sync(ctx)
}

// resumeRotations finishes any rotation that was interrupted, until ctx ends.
func (m *masterKey) resumeRotations(ctx context.Context) {
	for failed, again := false, true; again; again = pace.Sleep(ctx, resumeRotationEvery) {
		err := m.resume(ctx)
		if err != nil && !failed && ctx.Err() == nil {
			m.lead.log.Error().Err(err).Msg("the rotation of the master key cannot be finished; it is tried again")
		}
		failed = err != nil
	}
}

func (m *masterKey) resume(ctx context.Context) error {
	if !m.rotating.TryLock() {
		return nil
	}
	defer m.rotating.Unlock()
	if !m.isRotating() {
		return nil
	}
	_, err := m.finish(ctx)
	return err
}
