package dir

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"strings"

	"github.com/gleaner-grid/gleaner/durable/backend"
)

// listBatch is how many entries of each open folder are in memory at once.
const listBatch = 1024

func (s *store) List(ctx context.Context, prefix string, fn func(backend.Object) error) error {
	if err := errors.Join(ctx.Err(), s.present()); err != nil {
		return err
	}
	if _, err := os.Stat(s.root); isAbsent(err) {
		return s.present()
	}
	start := ""
	if slash := strings.LastIndex(prefix, "/"); slash >= 0 {
		start = prefix[:slash]
		if err := backend.CheckName(start); err != nil {
			return err
		}
		if info, err := os.Stat(s.path(start)); isAbsent(err) || err == nil && !info.IsDir() {
			return s.present()
		}
	}
	if err := s.walk(ctx, start, prefix, fn); err != nil {
		return err
	}
	// Had the disk gone meanwhile, its objects would have looked deleted.
	return s.present()
}

func (s *store) walk(ctx context.Context, folder, prefix string, fn func(backend.Object) error) error {
	return s.each(ctx, folder, func(entry fs.DirEntry) error {
		name := path.Join(folder, entry.Name())
		if !strings.HasPrefix(name, prefix) || isForeign(name) {
			return nil
		}
		info, err := os.Stat(s.path(name))
		switch {
		case isAbsent(err) && entry.Type().IsRegular():
			return nil // deleted since the folder was read
		case err != nil:
			return explain(err)
		case info.IsDir():
			return s.walk(ctx, name, prefix, fn)
		case info.Mode().IsRegular():
			return fn(describe(name, info))
		}
		return nil
	})
}

// isForeign reports whether name is something that no Put made. A file system's
// own lost+found is one: it is often unreadable, and would fail every listing.
func isForeign(name string) bool { return name == "lost+found" || backend.CheckName(name) != nil }

// each calls fn for every entry of one folder.
func (s *store) each(ctx context.Context, folder string, fn func(fs.DirEntry) error) error {
	file, err := os.Open(s.path(folder))
	if err != nil {
		return explain(err)
	}
	defer file.Close()
	for {
		entries, err := file.ReadDir(listBatch)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return explain(err)
		}
		for _, entry := range entries {
			if err := ctx.Err(); err != nil {
				return err
			}
			if err := fn(entry); err != nil {
				return err
			}
		}
	}
}
