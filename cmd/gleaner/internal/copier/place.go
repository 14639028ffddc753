package copier

import (
	"context"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// StorePrefix marks a path in the store.
const StorePrefix = "gleaner:"

// Kind is where a place is.
type Kind uint8

// The kinds.
const (
	Local Kind = iota
	Store
	// Stream is standard input or output.
	Stream
)

// Place is one argument of a copy.
type Place struct {
	Kind Kind
	Path string
}

// ParsePlace reads gleaner:/path, a local path, or "-".
func ParsePlace(arg string) Place {
	if p, ok := strings.CutPrefix(arg, StorePrefix); ok {
		return Place{Store, "/" + strings.TrimLeft(p, "/")}
	} else if arg == "-" {
		return Place{Stream, arg}
	}
	return Place{Local, arg}
}

func (p Place) String() string {
	if p.Kind == Store {
		return StorePrefix + p.Path
	}
	return p.Path
}

// base is "." for a directory whose content is meant rather than itself.
func (p Place) base() string {
	name := filepath.Base(p.Path)
	if p.Kind == Store {
		name = path.Base(p.Path)
	}
	if name == ".." || name == "/" {
		return "."
	}
	return name
}

func (p Place) child(name string) Place {
	if p.Kind == Store {
		return Place{Store, path.Join(p.Path, name)}
	}
	return Place{p.Kind, filepath.Join(p.Path, name)}
}

func (p Place) contains(other Place) bool {
	return p.Kind == Store && other.Kind == Store && core.Path(path.Clean(p.Path)).Contains(core.Path(path.Clean(other.Path)))
}

// side is one end of a copy.
type side interface {
	stat(ctx context.Context, name string) (fs.FileInfo, error)
	readDir(ctx context.Context, name string) ([]fs.DirEntry, error)
	mkdirAll(ctx context.Context, name string) error
	adler(ctx context.Context, name string) (uint32, error)
	open(ctx context.Context, name string) (*source, error)
	// write replaces the file only once all of it has come and been verified.
	write(ctx context.Context, name string, from *source, moved func(int64)) error
}

// source is an open file.
type source struct {
	io.ReadCloser
	// size and modTime are zero for a pipe.
	size    int64
	modTime time.Time
	// These are set for a file in the store.
	seeker  io.Seeker
	version string
	adler   func() uint32
}

func (c *copier) side(p Place) side {
	switch p.Kind {
	case Store:
		return store{c.Client}
	case Stream:
		return streams{in: c.Stdin, out: c.Stdout}
	default:
		return local{}
	}
}

// counter is a writer that only reports.
type counter func(int64)

func (c counter) Write(p []byte) (int, error) {
	c(int64(len(p)))
	return len(p), nil
}

// copyBuffered is io.Copy with a large buffer.
func copyBuffered(w io.Writer, r io.Reader) error {
	if file, ok := r.(*os.File); ok {
		r = struct{ io.Reader }{file} // its WriteTo would use a small buffer
	}
	_, err := io.CopyBuffer(w, r, make([]byte, 256*core.KiB))
	return err
}
