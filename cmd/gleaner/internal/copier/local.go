package copier

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/gleaner-grid/gleaner/client"
	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/disk"
)

// worthResuming is the size from which a download that broke off is kept.
const worthResuming = int64(4 * core.MiB)

type local struct{}

func (local) stat(_ context.Context, name string) (fs.FileInfo, error)      { return os.Stat(name) }
func (local) readDir(_ context.Context, name string) ([]fs.DirEntry, error) { return os.ReadDir(name) }
func (local) mkdirAll(_ context.Context, name string) error                 { return os.MkdirAll(name, 0o777) }

func (local) adler(_ context.Context, name string) (uint32, error) {
	file, err := os.Open(name)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	var hash checksum.AdlerHash
	err = copyBuffered(&hash, file)
	return uint32(hash.Adler()), err
}

func (local) open(_ context.Context, name string) (*source, error) {
	file, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	opened := &source{ReadCloser: file}
	if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
		opened.size, opened.modTime = info.Size(), info.ModTime()
	}
	return opened, nil
}

func (local) write(_ context.Context, name string, from *source, moved func(int64)) (err error) {
	if isDescriptor(name) {
		return writeThrough(name, os.O_APPEND, from, moved)
	}
	if target, err := filepath.EvalSymlinks(name); err == nil {
		name = target
	}
	mode, replaces := fs.FileMode(0o666), false
	if old, err := os.Stat(name); err == nil && !old.Mode().IsRegular() {
		return writeThrough(name, 0, from, moved)
	} else if err == nil {
		mode, replaces = old.Mode().Perm(), true
	}
	// The partial file is named after the version, so only a copy of that version resumes it.
	prefix := fmt.Sprintf(".gleaner-%.8x-", sha256.Sum256([]byte(filepath.Base(name))))
	part := filepath.Join(filepath.Dir(name), prefix+from.version+".part")
	if from.size < worthResuming {
		part += "-" + rand.Text()[:8]
	} else {
		lock, err := lockParts(filepath.Join(filepath.Dir(name), prefix+"lock"))
		if err != nil {
			return &fs.PathError{Op: "create", Path: name, Err: err}
		}
		defer lock()
		removeOtherParts(part, prefix)
	}
	file, err := os.OpenFile(part, os.O_RDWR|os.O_CREATE, mode|0o600)
	if err != nil {
		return &fs.PathError{Op: "create", Path: name, Err: errors.Unwrap(err)}
	}
	err = fill(file, from, moved)
	if err == nil && replaces { // a power cut must not lose both the old file and the new
		err = errors.Join(file.Chmod(mode), file.Sync())
	}
	if err = cmp.Or(err, file.Close()); err == nil {
		err = cmp.Or(os.Chtimes(part, from.modTime, from.modTime), os.Rename(part, name))
	}
	if err != nil && (from.size < worthResuming || errors.Is(err, client.ErrChecksum)) {
		_ = os.Remove(part)
	}
	return err
}

// fill fetches what the file lacks, and checks the whole of it.
func fill(file *os.File, from *source, moved func(int64)) error {
	var hash checksum.AdlerHash
	seen := io.MultiWriter(&hash, counter(moved))
	if err := copyBuffered(seen, file); err != nil {
		return err
	}
	held, err := file.Seek(0, io.SeekCurrent)
	if err == nil {
		_, err = from.seeker.Seek(held, io.SeekStart)
	}
	if err == nil {
		err = copyBuffered(io.MultiWriter(file, seen), from.ReadCloser)
	}
	if err == nil && (uint32(hash.Adler()) != from.adler() || held > from.size) {
		err = &fs.PathError{Op: "verify", Path: file.Name(), Err: client.ErrChecksum}
	}
	return err
}

// lockParts keeps two copies to one name apart, where the file system has locks.
func lockParts(path string) (unlock func(), _ error) {
	lock, err := disk.Lock(path)
	if fault.Is(err, fault.Conflict) {
		return nil, errors.New("another gleaner cp is writing it")
	}
	return func() {
		_ = os.Remove(path)
		if err == nil {
			_ = lock.Close()
			if runtime.GOOS == "windows" { // which removes no file that is open
				_ = os.Remove(path)
			}
		}
	}, nil
}

// isDescriptor reports whether name stands for a file that the process has open already.
func isDescriptor(name string) bool {
	dir := filepath.Dir(name)
	return name == "/dev/stdout" || name == "/dev/stderr" || dir == "/dev/fd" || dir == "/proc/self/fd"
}

func removeOtherParts(part, prefix string) {
	entries, _ := os.ReadDir(filepath.Dir(part)) // they only take space
	for _, entry := range entries {
		if name := entry.Name(); strings.HasPrefix(name, prefix) && strings.HasSuffix(name, ".part") && name != filepath.Base(part) {
			_ = os.Remove(filepath.Join(filepath.Dir(part), name))
		}
	}
}

// writeThrough is for a device or a named pipe, which must not be replaced.
func writeThrough(name string, flag int, from *source, moved func(int64)) error {
	file, err := os.OpenFile(name, os.O_WRONLY|flag, 0)
	if err != nil {
		return err
	}
	return errors.Join(copyBuffered(io.MultiWriter(file, counter(moved)), from.ReadCloser), file.Close())
}

// streams is standard input and output. It embeds local only to complete the interface.
type streams struct {
	local
	in  io.Reader
	out io.Writer
}

func (s streams) open(context.Context, string) (*source, error) {
	return &source{ReadCloser: io.NopCloser(struct{ io.Reader }{s.in})}, nil
}

func (s streams) write(_ context.Context, _ string, from *source, moved func(int64)) error {
	return copyBuffered(io.MultiWriter(s.out, counter(moved)), from.ReadCloser)
}
