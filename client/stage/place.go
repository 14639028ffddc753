package stage

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
)

// place is where one file is put together, and how it gets to its job.
type place struct {
	cache Cache
	// master is where the blocks are written, sweep is the copy shared by the jobs of one sweep,
	// and dest is the job's file. With no cache, sweep is empty and master lies beside dest.
	master, sweep, dest string
}

func (c Cache) placeOf(sh *share, dest, job string) place {
	if c.Dir == "" {
		return place{master: filepath.Join(filepath.Dir(dest), fmt.Sprintf(".gleaner-%.8x.stage", sha256.Sum256([]byte(filepath.Base(dest))))), dest: dest}
	}
	return place{c, c.master(sh.version), filepath.Join(c.Dir, jobsFolder, fmt.Sprintf("%.12x-%s", sha256.Sum256([]byte(job)), sh.version)), dest}
}

// intact reports whether a copy, which a job may have changed, still matches the file. If so it sets its mode.
func intact(path string, mode os.FileMode, sh *share) bool {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() || core.Bytes(info.Size()) != sh.size || info.ModTime().Unix() != sh.modTime.Unix() {
		return false
	}
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	var hash checksum.AdlerHash
	_, err = io.Copy(&hash, file)
	return err == nil && uint32(hash.Adler()) == sh.file.Adler32() && (info.Mode().Perm() == mode || os.Chmod(path, mode) == nil)
}

func (sh *share) readOnly() os.FileMode { return sh.perm &^ 0o222 }

// reuse gives the job a copy that is there already, if there is one.
func (p place) reuse(sh *share) bool {
	if p.sweep == "" {
		return intact(p.dest, sh.perm, sh)
	}
	_ = os.Chtimes(p.master+entrySuffix, time.Now(), time.Now()) // a small file has none
	return intact(p.sweep, sh.readOnly(), sh) && p.link(sh) == nil
}

// open opens the master copy, with any blocks that an earlier run left in it.
func (p place) open(ctx context.Context, sh *share) (err error) {
	if p.sweep != "" {
		err = p.cache.note(sh, false)
	} else if was, _ := os.ReadFile(p.master + entrySuffix); string(was) != sh.version {
		removeMaster(p.master)
		err = os.WriteFile(p.master+entrySuffix, []byte(sh.version), 0o600)
	}
	if err == nil {
		sh.blocks, err = openBlocks(ctx, p.master, sh.size, os.O_RDWR|os.O_CREATE)
	}
	return err
}

// deliver gives the job the fetched file: by renaming it, or by copying it if the cache keeps it.
func (p place) deliver(sh *share) error {
	defer sh.blocks.inUse.Store(false)
	if p.sweep == "" || sh.size < p.cache.Threshold {
		defer removeMaster(p.master)
		if err := sh.blocks.data.Sync(); err != nil {
			return err
		}
		if p.sweep == "" {
			return install(p.master, p.dest, sh.perm, sh)
		}
		return cmp.Or(install(p.master, p.sweep, sh.readOnly(), sh), p.link(sh))
	}
	if err := cmp.Or(p.cache.note(sh, true), duplicate(p.master, p.sweep, sh)); err != nil {
		return err
	}
	return p.link(sh)
}

func install(from, to string, mode os.FileMode, sh *share) error {
	if err := cmp.Or(os.Chmod(from, mode), os.Chtimes(from, sh.modTime, sh.modTime)); err != nil {
		return err
	}
	return os.Rename(from, to)
}

func tempNameBeside(path string) string {
	return filepath.Join(filepath.Dir(path), ".gleaner-"+rand.Text()[:12])
}

// link hard-links the sweep's copy to dest, or copies it if dest is on another file system.
func (p place) link(sh *share) error {
	name := tempNameBeside(p.dest)
	defer os.Remove(name) // a rename between two links to one file leaves both
	if os.Link(p.sweep, name) != nil {
		return duplicate(p.sweep, p.dest, sh)
	}
	return os.Rename(name, p.dest)
}

// duplicate makes a read-only copy, which shares its blocks where the file system can do that.
func duplicate(from, to string, sh *share) error {
	source, err := os.Open(from)
	if err != nil {
		return err
	}
	defer source.Close()
	target, err := os.OpenFile(tempNameBeside(to), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	defer os.Remove(target.Name())
	_, err = io.Copy(target, source)
	// A power cut must not leave a copy that has the right time and not the bytes.
	if err = cmp.Or(err, target.Sync(), target.Close()); err != nil {
		return err
	}
	return install(target.Name(), to, sh.readOnly(), sh)
}
