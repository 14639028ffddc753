package watch

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/system/disk"
)

const (
	// hoursKept is four weeks, so that each day of the week counts alike.
	hoursKept     = 28 * 24
	uptimeVersion = 1
	// joinTime is how long a new benefactor may take to connect before that counts against it.
	joinTime = time.Minute
)

// uptimeHistory holds a list of hours for each benefactor. All end with the same hour.
type uptimeHistory struct {
	hour  time.Time
	nodes map[core.NodeID][]api.Hour
}

// note counts one step. It drops the benefactors that the store has forgotten.
func (a *uptimeHistory) note(now time.Time, benefactors []api.Benefactor) {
	passed := 0
	if hour := now.UTC().Truncate(time.Hour); hour.After(a.hour) {
		passed, a.hour = int(min(hoursKept, hour.Sub(a.hour)/time.Hour)), hour
	}
	nodes := make(map[core.NodeID][]api.Hour, len(benefactors))
	for _, b := range benefactors {
		hours := []api.Hour{{}}
		if known := a.nodes[b.ID]; len(known) > 0 {
			hours = append(known, make([]api.Hour, passed)...) //nolint:gocritic // it takes the old list's place
		} else if b.State != api.Online && now.Sub(b.Since) < joinTime {
			continue
		}
		nodes[b.ID] = hours[max(0, len(hours)-hoursKept):]
		const seconds, full = uint16(step / time.Second), uint16(time.Hour / time.Second)
		if last := &hours[len(hours)-1]; last.Watched < full { // it is, unless the clock was set back
			last.Watched += seconds
			if b.State == api.Online {
				last.Online += seconds
			}
			if b.Throttled {
				last.Throttled += seconds
			}
		}
	}
	a.nodes = nodes
}

type uptimeFile struct {
	Version int `json:"version"`
	api.Uptimes
}

func loadUptimes(path string) (uptimeHistory, error) {
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return uptimeHistory{}, nil
	}
	var file uptimeFile
	if err == nil {
		err = json.Unmarshal(text, &file)
	}
	if err == nil && file.Version != uptimeVersion {
		err = fault.New(fault.Unsupported, "%s has format version %d", path, file.Version)
	}
	if err != nil {
		return uptimeHistory{}, err
	}
	a := uptimeHistory{file.Hour, map[core.NodeID][]api.Hour{}}
	for _, b := range file.Benefactors {
		a.nodes[b.ID] = b.Hours
	}
	return a, nil
}

func saveUptimes(path string, uptimes api.Uptimes) error {
	text, err := json.Marshal(uptimeFile{uptimeVersion, uptimes})
	if err != nil {
		return err
	}
	return disk.WriteFile(path, text, 0o600)
}
