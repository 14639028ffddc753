package server

import (
	"cmp"
	"encoding/hex"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/security/seal"
	"github.com/gleaner-grid/gleaner/internal/system/disk"
	"github.com/gleaner-grid/gleaner/internal/text/textfile"
)

// masterKeyHeading carries the file's format. The key follows in hexadecimal.
const masterKeyHeading = "gleaner-master-key-1"

// keyFile is the path of the master key. Beside it, the key that a rotation will
// take has ".new" added to its name, and each one that was replaced ".old-" and its id.
// No key is ever written over: it may be all that opens a backup.
type keyFile string

func (s *server) keyFile() keyFile {
	return keyFile(cmp.Or(s.settings.MasterKey, s.path(masterKeyFile)))
}

func (f keyFile) next() string         { return string(f) + ".new" }
func (f keyFile) old(id string) string { return string(f) + ".old-" + id }

// find returns the key with this id and the file that has it, or nil.
func (f keyFile) find(id string) (*seal.Key, string) {
	for _, path := range []string{string(f), f.next(), f.old(id)} {
		if key, err := readMasterKey(path); err == nil && key.ID() == id {
			return key, path
		}
	}
	return nil, ""
}

// promote makes the next key the master key, if it has this id. It may be called again.
func (f keyFile) promote(id string) error {
	if keyIDIn(f.next()) != id {
		return nil
	}
	if keyIDIn(string(f)) != id {
		if err := f.keepOld(); err != nil {
			return err
		}
	}
	if err := os.Rename(f.next(), string(f)); err != nil {
		return err
	}
	return disk.OS{}.SyncDir(filepath.Dir(string(f)))
}

// replace writes another master key in place of the one that is there.
func (f keyFile) replace(content []byte) error {
	if err := f.keepOld(); err != nil {
		return err
	}
	return disk.WriteFile(string(f), content, 0o600)
}

func (f keyFile) keepOld() error {
	key, err := readMasterKey(string(f))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	return disk.WriteFile(f.old(key.ID()), encodeMasterKey(key), 0o600)
}

// keyIDIn is empty for a file that holds no key.
func keyIDIn(path string) string {
	key, err := readMasterKey(path)
	if err != nil {
		return ""
	}
	return key.ID()
}

func encodeMasterKey(key *seal.Key) []byte {
	return []byte(masterKeyHeading + " " + hex.EncodeToString(key[:]) + "\n")
}

func readMasterKey(path string) (*seal.Key, error) {
	text, err := textfile.Read(path, core.KiB)
	if err != nil {
		return nil, err
	}
	key := parseMasterKey(text)
	if key == nil {
		return nil, errors.New(path + " does not hold 64 hexadecimal digits")
	}
	return key, nil
}

// parseMasterKey returns nil for anything but a key.
func parseMasterKey(text string) *seal.Key {
	raw, err := hex.DecodeString(strings.TrimSpace(strings.TrimPrefix(strings.TrimSpace(text), masterKeyHeading)))
	if err != nil {
		return nil
	}
	return seal.FromBytes(raw)
}
