package server

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"io/fs"
	"strings"
	"sync"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/disk"
	"github.com/gleaner-grid/gleaner/internal/fault"
	"github.com/gleaner-grid/gleaner/internal/seal"
	"github.com/gleaner-grid/gleaner/internal/textfile"
)

// masterKeyHeading carries the file's format. The key follows in hexadecimal.
const masterKeyHeading = "gleaner-master-key-1"

// masterKey is read or made when first needed. The store records its id, so
// that a key that was lost is never quietly replaced.
type masterKey struct {
	lead *lead

	mu  sync.Mutex
	key *seal.Key
}

func (m *masterKey) path() string {
	return cmp.Or(m.lead.settings.MasterKey, m.lead.path(masterKeyFile))
}

// inUse reports whether the store has ever been told to encrypt.
func (m *masterKey) inUse() bool {
	id, err := m.lead.registry.MasterKeyID().Get(context.Background())
	return id != "" || err != nil
}

func (m *masterKey) get() (*seal.Key, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.key != nil {
		return m.key, nil
	}
	ctx, record := context.Background(), m.lead.registry.MasterKeyID()
	known, err := record.Get(ctx)
	if err != nil {
		return nil, err
	}
	key, err := readMasterKey(m.path())
	if errors.Is(err, fs.ErrNotExist) && known == "" {
		key, err = m.create(ctx)
		m.lead.log.Warn().Str("file", m.path()).Err(err).Msg("made a master key; keep a copy elsewhere, since encrypted files cannot be recovered without it")
	}
	if err == nil && known == "" {
		err = record.Set(ctx, key.ID())
	} else if err == nil && known != key.ID() {
		err = errors.New(m.path() + " is another store's key")
	}
	if err != nil {
		return nil, fault.Wrap(fault.Unavailable, err, "the server lacks this store's master key, which encrypted files need")
	}
	m.key = key
	return key, nil
}

// create gives the other servers the key, unless the operator has chosen where it is kept.
func (m *masterKey) create(ctx context.Context) (_ *seal.Key, err error) {
	text := []byte(masterKeyHeading + " " + hex.EncodeToString(seal.NewKey()[:]) + "\n")
	if m.lead.term != nil && m.lead.settings.MasterKey == "" {
		text, err = share(ctx, m.lead.store, masterKeyFile, text)
	}
	if err == nil {
		err = disk.WriteFile(m.path(), text, 0o600)
	}
	if err != nil {
		return nil, err
	}
	return readMasterKey(m.path())
}

func readMasterKey(path string) (*seal.Key, error) {
	text, err := textfile.Read(path, core.KiB)
	if err != nil {
		return nil, err
	}
	raw, err := hex.DecodeString(strings.TrimSpace(strings.TrimPrefix(strings.TrimSpace(text), masterKeyHeading)))
	if err != nil || len(raw) != len(seal.Key{}) {
		return nil, errors.New(path + " does not hold 64 hexadecimal digits")
	}
	return (*seal.Key)(raw), nil
}
