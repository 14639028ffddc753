package gsi

import (
	"crypto/sha256"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync"
	"time"

	"github.com/rs/zerolog"
)

const (
	// maxFileSize bounds each file of the site. Big revocation lists are tens of MiB.
	maxFileSize = 128 << 20
	// timeGrain is the coarsest resolution of file times. A file read this soon
	// after a write may be written again and keep its time.
	timeGrain = 2 * time.Second
)

// watched holds parsed files, and parses one again when it has changed. It has
// entries only for files that exist, so a peer's names cannot make it grow.
type watched[T any] struct {
	log   zerolog.Logger
	parse func(data []byte) (T, error)
	files sync.Map // path to *watchedFile[T]
}

type watchedFile[T any] struct {
	mu           sync.Mutex
	info         fs.FileInfo
	infoReliable bool // info is old enough that any later write will change it
	sum          [sha256.Size]byte
	value        T
	err          error
}

// get returns the file as it is now. A missing one matches fs.ErrNotExist.
func (w *watched[T]) get(path string) (value T, err error) {
	now := time.Now()
	info, err := os.Stat(path)
	if err != nil {
		w.files.Delete(path)
		return value, err
	}
	if !info.Mode().IsRegular() {
		return value, fmt.Errorf("%s is not a file", path)
	}
	entry, _ := w.files.LoadOrStore(path, new(watchedFile[T]))
	f := entry.(*watchedFile[T])
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.infoReliable && os.SameFile(f.info, info) && f.info.Size() == info.Size() && f.info.ModTime().Equal(info.ModTime()) {
		return f.value, f.err
	}
	data, err := readBounded(path)
	if err != nil {
		return value, err
	}
	f.info, f.infoReliable = info, now.Sub(info.ModTime()).Abs() > timeGrain
	if sum := sha256.Sum256(data); sum != f.sum {
		f.sum = sum
		if f.value, f.err = w.parse(data); f.err != nil {
			f.err = fmt.Errorf("%s: %w", path, f.err)
		}
		w.log.Debug().Str("file", path).Msg("read a grid-security file")
	}
	return f.value, f.err
}

func readBounded(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxFileSize+1))
	if err == nil && len(data) > maxFileSize {
		return nil, fmt.Errorf("%s is larger than %d MiB", path, maxFileSize>>20)
	}
	return data, err
}
