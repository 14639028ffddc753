package benefactor

import (
	"bytes"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// A note is a small JSON file that is padded to one sector and overwritten in
// place. So it can be changed on a full disk, and keeps its owner under sudo.
const (
	wishesNote = "owner.json"
	statusNote = "status.json"
	markNote   = "mark.json"

	noteFormat = 1
	noteSize   = 512
	// A read during a write may see a mix of old and new bytes, and is then tried again.
	noteTries, noteRetry = 3, 5 * time.Millisecond
)

type note[T any] struct {
	Format  int `json:"format"`
	Content T   `json:"content"`
}

// readNote returns the zero value for a note that is missing or empty.
func readNote[T any](dir, name string) (content T, err error) {
	path := filepath.Join(dir, name)
	for range noteTries {
		text, err := os.ReadFile(path)
		if errors.Is(err, fs.ErrNotExist) || err == nil && len(text) == 0 {
			return content, nil
		} else if err != nil {
			return content, err
		}
		var n note[T]
		err = json.Unmarshal(text, &n)
		if n.Format > noteFormat {
			return content, fault.New(fault.Conflict, "%s has format %d, and this Gleaner knows only up to %d; upgrade it", path, n.Format, noteFormat)
		} else if err == nil && n.Format > 0 {
			return n.Content, nil
		}
		time.Sleep(noteRetry)
	}
	return content, fault.New(fault.Corrupt, "%s is damaged; delete it", path)
}

// writeNote writes nothing to a folder that has not joined, which may be the
// mount point of a disk that has gone.
func writeNote[T any](dir, name string, content T, sync bool) error {
	text, err := json.Marshal(note[T]{noteFormat, content})
	if err != nil {
		return err
	}
	text = append(append(text, bytes.Repeat([]byte(" "), max(0, noteSize-1-len(text)))...), '\n')
	if _, err := os.Stat(filepath.Join(dir, stateFile)); err != nil {
		return err
	}
	file, err := os.OpenFile(filepath.Join(dir, name), os.O_WRONLY|os.O_CREATE, 0o644)
	if err != nil {
		return err
	}
	if _, err = file.Write(text); err == nil {
		err = file.Truncate(int64(len(text)))
	}
	if err == nil && sync {
		err = file.Sync()
	}
	return errors.Join(err, file.Close())
}
