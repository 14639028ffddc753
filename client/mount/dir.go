//go:build unix

package mount

import (
	"context"
	iofs "io/fs"
	"path"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/gleaner-grid/gleaner/client"
	"github.com/gleaner-grid/gleaner/internal/core"
)

// newFileMode and newDirMode are the modes that the store gives by default.
const newFileMode, newDirMode = 0o644, 0o755

// ownerWrites is the permission bit that is kept set until the last close, since
// more may be written after an fsync has committed the file.
const ownerWrites = 0o200

type dir struct {
	fs.Inode
	*volume
}

func pathOf(n *fs.Inode, name string) string { return path.Join("/", n.Path(n.Root()), name) }

func (d *dir) Statfs(_ context.Context, out *fuse.StatfsOut) syscall.Errno {
	const block = 4096
	used, free, err := d.store.Space(d.ctx)
	out.Bsize, out.Frsize, out.NameLen = block, block, core.MaxName
	out.Blocks, out.Bfree, out.Bavail = uint64(used+free)/block, uint64(free)/block, uint64(free)/block
	return d.errno(err)
}

func (d *dir) Getattr(_ context.Context, _ fs.FileHandle, out *fuse.AttrOut) syscall.Errno {
	info, err := d.store.Stat(d.ctx, pathOf(&d.Inode, ""))
	if err == nil {
		describe(&out.Attr, info)
	}
	return d.errno(err)
}

func (d *dir) Setattr(ctx context.Context, _ fs.FileHandle, in *fuse.SetAttrIn, out *fuse.AttrOut) syscall.Errno {
	c, errno := changeOf(in)
	if errno == fs.OK {
		errno = d.errno(d.apply(pathOf(&d.Inode, ""), c))
	}
	if errno != fs.OK {
		return errno
	}
	return d.Getattr(ctx, nil, out)
}

func (d *dir) fileNamed(name string) *file {
	if child := d.GetChild(name); child != nil {
		f, _ := child.Operations().(*file)
		return f
	}
	return nil
}

// Lookup gives each version an inode of its own, so that the kernel's cache never mixes two.
func (d *dir) Lookup(ctx context.Context, name string, out *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	if len(name) > core.MaxName {
		return nil, syscall.ENAMETOOLONG
	}
	known := d.fileNamed(name)
	if known != nil && known.describeIfWriting(&out.Attr) {
		return &known.Inode, fs.OK
	}
	info, err := d.store.Stat(d.ctx, pathOf(&d.Inode, name))
	if err != nil {
		return nil, d.errno(err)
	}
	describe(&out.Attr, info)
	switch {
	case info.IsDir() && d.GetChild(name) != nil && known == nil:
		return d.GetChild(name), fs.OK
	case info.IsDir():
		return d.NewInode(ctx, &dir{volume: d.volume}, fs.StableAttr{Mode: fuse.S_IFDIR}), fs.OK
	case known != nil && known.isVersion(info):
		return &known.Inode, fs.OK
	}
	return d.NewInode(ctx, &file{volume: d.volume, info: info}, fs.StableAttr{Mode: fuse.S_IFREG}), fs.OK
}

func (d *dir) Readdir(context.Context) (fs.DirStream, syscall.Errno) {
	stored, err := d.store.ReadDir(d.ctx, pathOf(&d.Inode, ""))
	entries, unlisted := []fuse.DirEntry{{Name: ".", Mode: fuse.S_IFDIR}, {Name: "..", Mode: fuse.S_IFDIR}}, d.Children()
	for _, e := range stored {
		entry := fuse.DirEntry{Name: e.Name(), Mode: fuse.S_IFREG}
		delete(unlisted, e.Name())
		if e.IsDir() {
			entry.Mode = fuse.S_IFDIR
		}
		entries = append(entries, entry)
	}
	for name := range unlisted {
		if f := d.fileNamed(name); f != nil && f.describeIfWriting(&fuse.Attr{}) {
			entries = append(entries, fuse.DirEntry{Name: name, Mode: fuse.S_IFREG})
		}
	}
	return fs.NewListDirStream(entries), d.errno(err)
}

func (d *dir) Mkdir(ctx context.Context, name string, mode uint32, out *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	err := d.store.Mkdir(d.ctx, pathOf(&d.Inode, name))
	if perm := iofs.FileMode(mode).Perm(); err == nil && perm != newDirMode {
		err = d.store.Chmod(d.ctx, pathOf(&d.Inode, name), perm)
	}
	if err != nil {
		return nil, d.errno(err)
	}
	return d.Lookup(ctx, name, out)
}

func (d *dir) Create(ctx context.Context, name string, _, mode uint32, out *fuse.EntryOut) (*fs.Inode, fs.FileHandle, uint32, syscall.Errno) {
	perm := iofs.FileMode(mode).Perm()
	w, err := d.store.Create(d.ctx, pathOf(&d.Inode, name), &client.CreateOptions{Perm: perm | ownerWrites})
	if err != nil {
		return nil, nil, 0, d.errno(err)
	}
	f := &file{volume: d.volume, writing: &writing{writer: w, handles: 1, dirty: true}}
	if perm != newFileMode {
		f.writing.deferred.mode = &perm
	}
	f.describeIfWriting(&out.Attr)
	return d.NewInode(ctx, f, fs.StableAttr{Mode: fuse.S_IFREG}), &handle{file: f, writes: true, opener: callerOf(ctx)}, fuse.FOPEN_DIRECT_IO, fs.OK
}

func (d *dir) Unlink(_ context.Context, name string) syscall.Errno {
	errno, f := d.errno(d.store.Remove(d.ctx, pathOf(&d.Inode, name))), d.fileNamed(name)
	if f != nil && (errno == fs.OK || errno == syscall.ENOENT) && f.discard() {
		return fs.OK
	}
	return errno
}

func (d *dir) Rmdir(_ context.Context, name string) syscall.Errno {
	if child := d.GetChild(name); child != nil {
		for _, inside := range child.Children() {
			if f, isFile := inside.Operations().(*file); isFile && f.describeIfWriting(&fuse.Attr{}) {
				return syscall.ENOTEMPTY
			}
		}
	}
	return d.errno(d.store.Remove(d.ctx, pathOf(&d.Inode, name)))
}

// Rename takes no flags, since the store cannot honour them in one step. Programs fall back on EINVAL.
func (d *dir) Rename(_ context.Context, name string, parent fs.InodeEmbedder, newName string, flags uint32) syscall.Errno {
	if flags != 0 {
		return syscall.EINVAL
	}
	if child := d.GetChild(name); child != nil {
		if errno := commitBelow(child); errno != fs.OK {
			return errno
		}
	}
	errno := d.errno(d.store.Rename(d.ctx, pathOf(&d.Inode, name), pathOf(parent.EmbeddedInode(), newName)))
	if replaced := parent.(*dir).fileNamed(newName); errno == fs.OK && replaced != nil {
		replaced.discard()
	}
	return errno
}

// commitBelow commits every file at or below n that is being written. A rename
// needs that, since an upload keeps the name that it began with.
func commitBelow(n *fs.Inode) syscall.Errno {
	if f, isFile := n.Operations().(*file); isFile {
		return f.commit(true)
	}
	for _, child := range n.Children() {
		if errno := commitBelow(child); errno != fs.OK {
			return errno
		}
	}
	return fs.OK
}

// The store has no links or special files, for which POSIX has EPERM.

func (d *dir) Symlink(context.Context, string, string, *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	return nil, syscall.EPERM
}

func (d *dir) Link(context.Context, fs.InodeEmbedder, string, *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	return nil, syscall.EPERM
}

func (d *dir) Mknod(context.Context, string, uint32, uint32, *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	return nil, syscall.EPERM
}
