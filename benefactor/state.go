package benefactor

import (
	"cmp"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/gleaner-grid/gleaner/conf"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
	"github.com/gleaner-grid/gleaner/internal/system/disk"
)

// What a donated folder holds.
const (
	stateFile   = "benefactor.json"
	lockFile    = "lock"
	chunkFolder = "chunks"

	stateFormat = 1
)

// state is what lets a benefactor come back with no token and no flags. It
// lives beside the chunks, so the identity goes where the disk goes.
type state struct {
	Format        int                 `json:"format"`
	Credential    identity.Credential `json:"credential"`
	Fingerprint   string              `json:"pin"`
	Servers       []string            `json:"servers"`
	Space         core.Bytes          `json:"space"`
	Name          string              `json:"name"`
	Domain        string              `json:"domain,omitempty"`
	KeepFree      *core.Bytes         `json:"keep_free,omitempty"` // nil for the default
	Listen        string              `json:"listen,omitempty"`
	Advertise     string              `json:"advertise,omitempty"`
	DataAdvertise string              `json:"data_advertise,omitempty"`
	DataPorts     core.PortRange      `json:"data_ports,omitzero"`
}

// loadState returns a zero state for a folder that has not joined.
func loadState(dir string) (state, error) {
	path := filepath.Join(dir, stateFile)
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return state{}, nil
	} else if err != nil {
		return state{}, err
	}
	var s state
	if err := json.Unmarshal(text, &s); err != nil || s.Format < 1 {
		return state{}, fault.Wrap(fault.Corrupt, err, "%s is damaged; empty the folder and join anew", path)
	}
	if s.Format > stateFormat {
		return state{}, fault.New(fault.Conflict, "%s has format %d, and this Gleaner knows only up to %d; upgrade it", path, s.Format, stateFormat)
	}
	return s, nil
}

func (s state) joined() bool { return s.Format != 0 }

func (s state) space(w Wishes) core.Bytes { return cmp.Or(w.Space, s.Space) }

func (s state) keepFree() core.Bytes {
	if s.KeepFree == nil {
		return conf.DefaultBenefactor().KeepFree
	}
	return *s.KeepFree
}

// save writes nothing if nothing changed, so a full disk does not stop a start.
func (s state) save(dir string) error {
	path := filepath.Join(dir, stateFile)
	text, err := json.MarshalIndent(s, "", "  ")
	if err != nil {
		return err
	}
	if old, err := os.ReadFile(path); err == nil && string(old) == string(text) {
		return nil
	}
	return disk.WriteFile(path, text, 0o600)
}
