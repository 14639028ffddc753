package testbed

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// Synthetic returns size random bytes, the same for the same seed.
func Synthetic(seed uint64, size core.Bytes) io.Reader {
	var key [32]byte
	binary.BigEndian.PutUint64(key[:], seed)
	return io.LimitReader(rand.NewChaCha8(key), int64(size))
}

// File makes a file of synthetic bytes and returns its path.
func (b *Bed) File(seed uint64, size core.Bytes) string {
	b.Helper()
	path := b.Path("synthetic")
	b.WriteFile(path, Synthetic(seed, size))
	return path
}

// WriteFile writes a file, and the folders above it.
func (b *Bed) WriteFile(path string, content io.Reader) {
	b.Helper()
	b.Must(os.MkdirAll(filepath.Dir(path), 0o755))
	file, err := os.Create(path)
	b.Must(err)
	_, err = io.Copy(file, content)
	b.Must(errors.Join(err, file.Chmod(0o644), file.Close()))
}

// ReadFile returns a file's content.
func (b *Bed) ReadFile(path string) []byte {
	b.Helper()
	content, err := os.ReadFile(path)
	b.Must(err)
	return content
}

// Size returns a file's length.
func (b *Bed) Size(path string) core.Bytes {
	b.Helper()
	info, err := os.Stat(path)
	b.Must(err)
	return core.Bytes(info.Size())
}

// Files returns the sorted paths of the files below root, relative to it. It
// may be used on a folder that is changing.
func (b *Bed) Files(root string) []string {
	b.Helper()
	var paths []string
	b.Must(fs.WalkDir(os.DirFS(root), ".", func(path string, entry fs.DirEntry, err error) error {
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		if err == nil && entry.Type().IsRegular() {
			paths = append(paths, path)
		}
		return err
	}))
	return paths
}

// Same ends the test unless two files hold the same bytes.
func (b *Bed) Same(want, got string) {
	b.Helper()
	if b.digest(want) != b.digest(got) {
		b.Fatalf("%s (%d bytes) differs from %s (%d bytes)", got, b.Size(got), want, b.Size(want))
	}
}

func (b *Bed) digest(path string) string {
	b.Helper()
	file, err := os.Open(path)
	b.Must(err)
	defer file.Close()
	hash := sha256.New()
	_, err = io.Copy(hash, file)
	b.Must(err)
	return string(hash.Sum(nil))
}
