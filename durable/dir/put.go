package dir

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

const maxCopyBuffer = 256 * core.KiB

func (s *store) Put(ctx context.Context, name string, size core.Bytes, src backend.Source) error {
	return s.put(ctx, name, size, src, func(temporary string) error { return s.publish(temporary, name) })
}

// put writes the content to a temporary file, and has publish give it its name.
func (s *store) put(ctx context.Context, name string, size core.Bytes, src backend.Source, publish func(temporary string) error) error {
	if err := errors.Join(ctx.Err(), backend.CheckPut(name, size)); err != nil {
		return err
	}
	if err := s.begin(); err != nil {
		return err
	}
	content, err := src.Open(ctx, size)
	if err != nil {
		return err
	}
	defer content.Close()
	file, err := os.CreateTemp(s.path(incoming), "put-")
	if err != nil {
		return explain(err)
	}
	if err = errors.Join(fill(file, content, size), file.Close()); err == nil {
		err = publish(file.Name())
	}
	if err == nil {
		return nil
	}
	_ = os.Remove(file.Name()) // else the next Sweep takes it
	if err := content.Err(); err != nil {
		return err
	}
	if fault.Is(err, fault.Conflict) {
		return err
	}
	return explain(err)
}

func fill(file *os.File, content io.Reader, size core.Bytes) error {
	// The wrapper hides ReadFrom, which would bring its own small buffer.
	if _, err := io.CopyBuffer(struct{ io.Writer }{file}, content, make([]byte, min(size+1, maxCopyBuffer))); err != nil {
		return err
	}
	if err := file.Sync(); err != nil {
		return err
	}
	info, err := file.Stat()
	if err == nil && core.Bytes(info.Size()) != size {
		err = fault.New(fault.Corrupt, "the disk kept %d of %d bytes", info.Size(), size)
	}
	return err
}

func (s *store) publish(temporary, name string) error {
	if err := s.makeFolders(name); err != nil {
		return err
	}
	if err := os.Rename(temporary, s.path(name)); err != nil {
		return err
	}
	return syncFolder(filepath.Dir(s.path(name)))
}

// makeFolders makes the folders between the root and the object, never the root.
func (s *store) makeFolders(name string) error {
	s.folders.Lock()
	defer s.folders.Unlock()
	elements, folder := strings.Split(name, "/"), s.root
	for _, element := range elements[:len(elements)-1] {
		folder = filepath.Join(folder, element)
		if err := makeFolder(folder); err != nil {
			return err
		}
	}
	return nil
}

func makeAll(path string) error {
	err := makeFolder(path)
	if parent := filepath.Dir(path); errors.Is(err, fs.ErrNotExist) && parent != path {
		if err = makeAll(parent); err == nil {
			err = makeFolder(path)
		}
	}
	return err
}

func makeFolder(path string) error {
	switch err := os.Mkdir(path, 0o700); {
	case errors.Is(err, fs.ErrExist):
		return nil
	case err != nil:
		return err
	}
	if err := syncFolder(filepath.Dir(path)); err != nil {
		_ = os.Remove(path) // so that the next try syncs it
		return err
	}
	return nil
}

func syncFolder(path string) error {
	if runtime.GOOS == "windows" {
		return nil // a folder cannot be flushed there
	}
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}
