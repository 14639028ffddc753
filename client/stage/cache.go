package stage

import (
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/disk"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
	"github.com/gleaner-grid/gleaner/internal/text/journal"
)

// A cache's folder holds:
//
//	files/VERSION         the master copy, which no job ever gets a link to
//	files/VERSION.sums    the SHA-256 of each of its blocks
//	files/VERSION.json    an entry; its time is that of the last use
//	jobs/HASH-VERSION     one sweep's copy, to which its jobs' inputs are links
const (
	filesFolder, jobsFolder = "files", "jobs"
	entrySuffix, lockSuffix = ".json", ".lock"
	cacheFormat             = 1
	// sweepLife is how long a sweep's copy is kept for its next job once no job links to it.
	sweepLife = 10 * time.Minute
)

// Cache is the folder in which a site keeps files for later jobs. It is off if Dir is empty.
type Cache struct {
	Dir string
	// Files below Threshold are not kept for later jobs. Above High bytes, the
	// least recently used go, down to Low.
	Threshold, High, Low core.Bytes
}

type entry struct {
	Format int          `json:"format"`
	Path   journal.Text `json:"path"`
	Size   core.Bytes   `json:"size"`
	Whole  bool         `json:"whole"`

	version string
	used    time.Time
}

func (c Cache) prepare() error {
	for _, folder := range []string{filesFolder, jobsFolder} {
		if c.Dir == "" {
			break
		} else if err := os.MkdirAll(filepath.Join(c.Dir, folder), 0o700); err != nil {
			return fault.Wrap(fault.Invalid, err, "--cache cannot be used")
		}
	}
	return nil
}

func (c Cache) master(version string) string { return filepath.Join(c.Dir, filesFolder, version) }

func (c Cache) note(sh *share, whole bool) error {
	text, err := json.Marshal(entry{Format: cacheFormat, Path: journal.Text(sh.name), Size: sh.size, Whole: whole})
	if err != nil {
		return err
	}
	return disk.WriteFile(c.master(sh.version)+entrySuffix, text, 0o600)
}

// entries lists the cache, most recently used first. It skips what it cannot read.
func (c Cache) entries() (all []entry) {
	names, _ := os.ReadDir(filepath.Join(c.Dir, filesFolder))
	for _, name := range names {
		version, isEntry := strings.CutSuffix(name.Name(), entrySuffix)
		if info, err := name.Info(); isEntry && err == nil {
			e := entry{version: version, used: info.ModTime()}
			if text, err := os.ReadFile(c.master(name.Name())); err == nil && json.Unmarshal(text, &e) == nil && e.Format == cacheFormat {
				all = append(all, e)
			}
		}
	}
	slices.SortFunc(all, func(a, b entry) int { return b.used.Compare(a.used) })
	return all
}

// remove deletes a version unless it is being staged, and reports whether it did.
func (c Cache) remove(version string) bool {
	unlock, err := tryLock(c.master(version) + lockSuffix)
	if err != nil {
		return false
	}
	defer unlock()
	removeMaster(c.master(version))
	return true
}

func removeMaster(path string) {
	for _, suffix := range []string{"", sumsSuffix, entrySuffix} {
		_ = os.Remove(path + suffix)
	}
}

// tidy drops outdated versions, the least recently used, and the copies of sweeps that are over.
func (c Cache) tidy() {
	if c.Dir == "" {
		return
	}
	var total core.Bytes
	newest := map[journal.Text]bool{}
	kept := slices.DeleteFunc(c.entries(), func(e entry) bool {
		if newest[e.Path] && c.remove(e.version) {
			return true
		}
		newest[e.Path], total = true, total+e.Size
		return false
	})
	for i, over := len(kept)-1, total > c.High; over && i >= 0 && total > c.Low; i-- {
		if c.remove(kept[i].version) {
			total -= kept[i].Size
		}
	}
	copies, _ := os.ReadDir(filepath.Join(c.Dir, jobsFolder))
	for _, name := range copies {
		if info, err := name.Info(); err == nil && abandoned(filepath.Join(c.Dir, jobsFolder), info) {
			_ = os.Remove(filepath.Join(c.Dir, jobsFolder, name.Name()))
		}
	}
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// tryLock locks path without waiting. Unlocking removes the file, so it checks
// that the file it has locked still has that name.
func tryLock(path string) (unlock func(), err error) {
	for {
		lock, err := disk.Lock(path)
		if err != nil {
			return nil, err
		}
		held, _ := lock.(*os.File).Stat()
		if named, err := os.Stat(path); err == nil && os.SameFile(held, named) {
			return func() { _, _ = os.Remove(path), lock.Close() }, nil
		}
		_ = lock.Close()
	}
}

// awaitLock waits for as long as another job of the site is fetching the same file.
func awaitLock(ctx context.Context, path string) (unlock func(), err error) {
	for {
		if unlock, err = tryLock(path); !fault.Is(err, fault.Conflict) {
			return unlock, err
		} else if !pace.Sleep(ctx, tickEvery) {
			return nil, context.Cause(ctx)
		}
	}
}
