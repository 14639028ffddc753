package crashfs

import (
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/system/disk"
)

// place is a name in a folder. Its node is nil if the name is free.
type place struct {
	folder *node
	name   string
	node   *node
}

func (f *FS) find(path string) (place, error) {
	at := place{node: f.root}
	for name := range strings.SplitSeq(filepath.ToSlash(filepath.Clean(path)), "/") {
		switch {
		case name == "" || name == ".":
		case at.node == nil:
			return at, fs.ErrNotExist
		case !at.node.isFolder():
			return at, syscall.ENOTDIR
		default:
			at = place{at.node, name, at.node.names[name]}
		}
	}
	return at, nil
}

// call runs do on a name, which must be free for Create and Mkdir and taken
// for the rest.
func (f *FS) call(op Op, path string, do func(place) error) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	at, err := f.find(path)
	makes := op == Create || op == Mkdir
	switch refused := f.admit(op, path); {
	case refused != nil:
		err = refused
	case err != nil:
	case makes && at.node != nil:
		err = fs.ErrExist
	case !makes && at.node == nil:
		err = fs.ErrNotExist
	case (op == ReadDir || op == SyncDir) && !at.node.isFolder():
		err = syscall.ENOTDIR
	case (op == Remove || op == Rename) && at.folder == nil:
		err = syscall.EBUSY
	default:
		err = do(at)
	}
	return pathError(op, path, err)
}

func pathError(op Op, path string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: string(op), Path: path, Err: err}
}

func (f *FS) Open(path string) (opened disk.File, err error) {
	err = f.call(Open, path, func(at place) error {
		opened = &file{fs: f, node: at.node, path: path, boot: f.boots}
		return nil
	})
	return opened, err
}

func (f *FS) Create(path string, _ fs.FileMode) (created disk.File, err error) {
	err = f.call(Create, path, func(at place) error {
		n := &node{}
		at.folder.change(change{at.name: n})
		created = &file{fs: f, node: n, path: path, boot: f.boots, writable: true}
		return nil
	})
	return created, err
}

func (f *FS) Mkdir(path string, _ fs.FileMode) error {
	return f.call(Mkdir, path, func(at place) error {
		at.folder.change(change{at.name: newFolder()})
		return nil
	})
}

// Rename implements disk.FS. Across a cut it is atomic only within one folder.
func (f *FS) Rename(from, to string) error {
	return f.call(Rename, from, func(old place) error {
		at, err := f.find(to)
		switch {
		case err != nil || at == old:
			return err
		case at.node != nil && at.node.isFolder():
			return syscall.EISDIR
		case at.folder == old.folder:
			at.folder.change(change{old.name: nil, at.name: old.node})
		default:
			old.folder.change(change{old.name: nil})
			at.folder.change(change{at.name: old.node})
		}
		return nil
	})
}

func (f *FS) Remove(path string) error {
	return f.call(Remove, path, func(at place) error {
		if len(at.node.names) > 0 {
			return syscall.ENOTEMPTY
		}
		at.folder.change(change{at.name: nil})
		return nil
	})
}

func (f *FS) Stat(path string) (found fs.FileInfo, err error) {
	err = f.call(Stat, path, func(at place) error {
		found = describe(at.name, at.node)
		return nil
	})
	return found, err
}

func (f *FS) ReadDir(path string) (entries []fs.DirEntry, err error) {
	err = f.call(ReadDir, path, func(at place) error {
		for _, name := range slices.Sorted(maps.Keys(at.node.names)) {
			entries = append(entries, fs.FileInfoToDirEntry(describe(name, at.node.names[name])))
		}
		return nil
	})
	return entries, err
}

func (f *FS) SyncDir(path string) error {
	return f.call(SyncDir, path, func(at place) error {
		at.node.safe, at.node.pending = maps.Clone(at.node.names), nil
		return nil
	})
}

func (f *FS) Free(dir string) (free core.Bytes, err error) {
	err = f.call(Free, dir, func(place) error {
		free = f.free()
		return nil
	})
	return free, err
}

func (f *FS) free() core.Bytes { return max(0, f.capacity-f.root.size()) }

type info struct {
	name string
	size int64
	mode fs.FileMode
}

func describe(name string, n *node) info {
	if n.isFolder() {
		return info{name, 0, fs.ModeDir | 0o700}
	}
	return info{name, int64(len(n.data)), 0o600}
}

func (i info) Name() string      { return i.name }
func (i info) Size() int64       { return i.size }
func (i info) Mode() fs.FileMode { return i.mode }
func (i info) IsDir() bool       { return i.mode.IsDir() }
func (info) ModTime() time.Time  { return time.Time{} }
func (info) Sys() any            { return nil }
