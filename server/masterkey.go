package server

import (
	"context"
	"errors"
	"io/fs"
	"sync"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/seal"
	"github.com/gleaner-grid/gleaner/internal/system/disk"
	"github.com/gleaner-grid/gleaner/metadata/kv"
)

// masterKey is read or made when first needed. The store records its id, so
// that a key that was lost is never quietly replaced.
type masterKey struct {
	lead *lead
	// rotating is held through a rotation. It is taken before mu.
	rotating sync.Mutex

	mu sync.Mutex
	// ring keeps former keys even after their rotation, for the files that were open.
	ring *seal.Ring
}

// path is the file that has the key in force, or that should have it.
func (m *masterKey) path() string {
	id, _ := m.lead.registry.MasterKeyID().Get(context.Background()) // get reports a failure
	if key, path := m.lead.keyFile().find(id); key != nil {
		return path
	}
	return string(m.lead.keyFile())
}

// inUse reports whether the store has ever been told to encrypt. Each data channel asks, so it reads locally.
func (m *masterKey) inUse() bool {
	id, err := m.lead.registry.MasterKeyID().Get(kv.WithLocalReads(context.Background()))
	return id != "" || err != nil
}

func (m *masterKey) get() (*seal.Ring, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.ring != nil {
		return m.ring, nil
	}
	ctx := context.Background()
	key, err := m.load(ctx)
	if err != nil {
		return nil, fault.Wrap(fault.Unavailable, err, "the server lacks this store's master key, which encrypted files need")
	}
	former, err := m.former(ctx, key)
	if err != nil {
		return nil, err
	}
	m.ring = &seal.Ring{Current: key}
	if former != nil {
		m.ring.Former = []*seal.Key{former}
	}
	return m.ring, nil
}

// former returns the key that current is replacing, or nil if no rotation is under way.
func (m *masterKey) former(ctx context.Context, current *seal.Key) (*seal.Key, error) {
	wrapped, err := m.lead.registry.FormerMasterKey(ctx)
	if err != nil || wrapped == nil {
		return nil, err
	}
	return current.Unwrap(core.WrappedKey(wrapped))
}

func (m *masterKey) load(ctx context.Context) (*seal.Key, error) {
	file, record := m.lead.keyFile(), m.lead.registry.MasterKeyID()
	known, err := record.Get(ctx)
	if err != nil {
		return nil, err
	}
	if key, _ := file.find(known); key != nil {
		m.promote(known)
		return key, nil
	}
	key, err := readMasterKey(string(file))
	if errors.Is(err, fs.ErrNotExist) && known == "" {
		key, err = m.create(ctx)
		m.lead.log.Warn().Str("file", string(file)).Err(err).Msg("made a master key; keep a copy elsewhere, since encrypted files cannot be recovered without it")
	}
	switch {
	case err != nil:
		return nil, err
	case known != "":
		return nil, errors.New(string(file) + " is another store's key, or one from before or after a rotation; the key with the id " + known + " is needed")
	}
	return key, record.Set(ctx, key.ID())
}

// promote moves the key with this id to the master key's usual file. If that
// fails, as in a read-only folder, it only warns, and the key is used where it
// is.
func (m *masterKey) promote(id string) {
	file := m.lead.keyFile()
	if err := file.promote(id); err != nil {
		m.lead.log.Warn().Err(err).Str("file", file.next()).Msg("the master key in force cannot be moved to its usual name; do that by hand")
	}
}

// create makes a new master key. It shares the key with any other servers
// through etcd, unless the operator has chosen where it is kept.
func (m *masterKey) create(ctx context.Context) (_ *seal.Key, err error) {
	path, text := string(m.lead.keyFile()), encodeMasterKey(seal.NewKey())
	if m.lead.term != nil && m.lead.settings.MasterKey == "" {
		text, err = share(ctx, m.lead.store, masterKeyFile, text)
	}
	if err == nil {
		err = disk.WriteFile(path, text, 0o600)
	}
	if err != nil {
		return nil, err
	}
	return readMasterKey(path)
}
