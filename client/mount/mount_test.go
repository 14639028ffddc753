//go:build unix

package mount

import (
	"errors"
	iofs "io/fs"
	"os"
	"syscall"
	"testing"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/gleaner-grid/gleaner/client"
	"github.com/gleaner-grid/gleaner/client/internal/storetest"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// kernel makes the calls that FUSE would, on a tree that is not mounted.
type kernel struct {
	t     *testing.T
	store storetest.Store
	root  *dir
}

func newKernel(t *testing.T) kernel {
	t.Parallel()
	store := storetest.Start(t)
	root := &dir{volume: &volume{Options{Failed: func(error) {}}, t.Context(), store.Client, t.TempDir()}}
	fs.NewNodeFS(root, &fs.Options{})
	return kernel{t, store, root}
}

func (k kernel) want(got, want syscall.Errno) {
	k.t.Helper()
	if got != want {
		k.t.Fatalf("got errno %d (%v), want %d (%v)", got, got, want, want)
	}
}

func (k kernel) lookup(name string) *file {
	k.t.Helper()
	node, errno := k.root.Lookup(k.t.Context(), name, &fuse.EntryOut{})
	k.want(errno, fs.OK)
	k.root.AddChild(name, node, true)
	return node.Operations().(*file)
}

func (k kernel) create(name string, mode uint32) *handle {
	k.t.Helper()
	node, h, _, errno := k.root.Create(k.t.Context(), name, 0, mode, &fuse.EntryOut{})
	k.want(errno, fs.OK)
	k.root.AddChild(name, node, true)
	return h.(*handle)
}

func (k kernel) open(name string, flags uint32) *handle {
	k.t.Helper()
	h, _, errno := k.lookup(name).Open(k.t.Context(), flags)
	k.want(errno, fs.OK)
	return h.(*handle)
}

func (k kernel) write(h *handle, offset int64, text string) syscall.Errno {
	_, errno := h.Write(k.t.Context(), []byte(text), offset)
	return errno
}

func (k kernel) wantRead(h *handle, offset int64, size int, want string) {
	k.t.Helper()
	result, errno := h.Read(k.t.Context(), make([]byte, size), offset)
	k.want(errno, fs.OK)
	if got, _ := result.Bytes(nil); string(got) != want {
		k.t.Errorf("read %q at %d, want %q", got, offset, want)
	}
}

func (k kernel) truncate(f *file, size uint64) syscall.Errno {
	in := &fuse.SetAttrIn{}
	in.Valid, in.Size = fuse.FATTR_SIZE, size
	return f.Setattr(k.t.Context(), nil, in, &fuse.AttrOut{})
}

func (k kernel) close(h *handle) syscall.Errno {
	errno := h.Flush(k.t.Context())
	k.want(h.Release(k.t.Context()), fs.OK)
	return errno
}

func (k kernel) wantAbsent(name string) {
	k.t.Helper()
	if _, err := k.store.Stat(k.t.Context(), name); !errors.Is(err, iofs.ErrNotExist) {
		k.t.Errorf("%s should not be in the store: %v", name, err)
	}
}

func TestANewFileReachesTheStoreAtClose(t *testing.T) {
	k := newKernel(t)
	h := k.create("a", 0o644)
	k.want(k.write(h, 0, "ab"), fs.OK)
	k.want(k.write(h, 4, "ef"), fs.OK)
	k.wantAbsent("a")

	var attr fuse.AttrOut
	k.want(k.lookup("a").Getattr(t.Context(), nil, &attr), fs.OK)
	if attr.Size != 6 {
		t.Errorf("while it is written its size is %d", attr.Size)
	}
	_, _, errno := h.file.Open(t.Context(), syscall.O_RDONLY)
	k.want(errno, syscall.EBUSY)

	k.want(k.close(h), fs.OK)
	k.store.Want("a", "ab\x00\x00ef")
}

func TestAFileWithAFailedWriteIsNeverCommitted(t *testing.T) {
	k := newKernel(t)
	k.store.Put("a", "old")
	h := k.open("a", syscall.O_WRONLY)
	k.want(k.write(h, 3, " and more"), fs.OK)
	k.want(k.write(h, 1, "back"), syscall.ENOTSUP)
	k.want(k.close(h), syscall.ENOTSUP)
	k.store.Want("a", "old")
}

func TestAReadOnlyFileCanBeWrittenOnAfterAnFsync(t *testing.T) {
	k := newKernel(t)
	h := k.create("a", 0o444)
	k.want(k.write(h, 0, "one"), fs.OK)
	k.want(h.Fsync(t.Context(), 0), fs.OK)
	k.store.Want("a", "one")
	k.want(k.write(h, 3, " two"), fs.OK)
	k.want(k.close(h), fs.OK)
	k.store.Want("a", "one two")
	if info, err := k.store.Stat(t.Context(), "a"); err != nil || info.Mode() != 0o444 {
		t.Errorf("in the end it is %v, %v", info, err)
	}
}

func TestAShellRedirectionNeverShowsAnEmptyFile(t *testing.T) {
	k := newKernel(t)
	k.store.Put("a", "old")
	h := k.open("a", syscall.O_WRONLY)
	k.want(k.truncate(h.file, 0), fs.OK)
	k.want(h.Flush(t.Context()), fs.OK) // the shell closes its own copy of the descriptor
	k.store.Want("a", "old")
	k.want(k.write(h, 0, "new"), fs.OK)
	k.want(k.close(h), fs.OK)
	k.store.Want("a", "new")
}

func TestTruncateCanLengthenOrEmptyButNotShorten(t *testing.T) {
	k := newKernel(t)
	k.store.Put("a", "abc")
	k.want(k.truncate(k.lookup("a"), 2), syscall.ENOTSUP)
	k.want(k.truncate(k.lookup("a"), 5), fs.OK)
	k.store.Want("a", "abc\x00\x00")
	k.want(k.truncate(k.lookup("a"), 0), fs.OK)
	k.store.Want("a", "")
}

func TestAReaderKeepsItsVersionAndInode(t *testing.T) {
	k := newKernel(t)
	k.store.Put("a", "the first version")
	old := k.open("a", syscall.O_RDONLY)
	k.store.Put("a", "second")
	fresh := k.open("a", syscall.O_RDONLY)
	if old.file == fresh.file {
		t.Error("two versions share an inode, and so the kernel's cache")
	}
	k.wantRead(old, 10, 100, "version")
	k.wantRead(old, 4, 5, "first")
	k.wantRead(fresh, 0, 100, "second")
	k.want(k.close(old), fs.OK)
	k.want(k.close(fresh), fs.OK)
}

func TestAnAppendToAReplacedFileFails(t *testing.T) {
	k := newKernel(t)
	k.store.Put("log", "mine")
	h := k.open("log", syscall.O_WRONLY)
	k.store.Put("log", "another's")
	k.want(k.write(h, 4, " and more"), syscall.EIO)
	k.want(k.close(h), syscall.EIO)
	k.store.Want("log", "another's")
}

func TestUnlinkDropsAFileBeingWrittenAndRenameKeepsIt(t *testing.T) {
	k := newKernel(t)
	dropped, kept := k.create("dropped", 0o644), k.create("temporary", 0o644)
	k.want(k.write(dropped, 0, "text"), fs.OK)
	k.want(k.write(kept, 0, "text"), fs.OK)
	k.want(k.root.Unlink(t.Context(), "dropped"), fs.OK)
	k.want(k.root.Rename(t.Context(), "temporary", k.root, "kept", 0), fs.OK)
	k.root.MvChild("temporary", &k.root.Inode, "kept", true)
	k.want(k.write(kept, 4, " and more"), fs.OK)
	k.want(k.close(dropped), fs.OK)
	k.want(k.close(kept), fs.OK)
	k.wantAbsent("dropped")
	k.wantAbsent("temporary")
	k.store.Want("kept", "text and more")
}

func TestOnlyErrorsThatAnErrnoCannotExplainAreReported(t *testing.T) {
	for _, c := range []struct {
		err      error
		errno    syscall.Errno
		reported bool
	}{
		{iofs.ErrNotExist, syscall.ENOENT, false},
		{syscall.ENOTEMPTY, syscall.ENOTEMPTY, false},
		{iofs.ErrPermission, syscall.EACCES, false},
		{client.ErrLogin, syscall.EACCES, true},
		{client.ErrNoSpace, syscall.ENOSPC, true},
		{fault.New(fault.Quota, "over quota"), syscall.EDQUOT, true},
		{client.ErrUnavailable, syscall.EIO, true},
	} {
		reported := false
		v := volume{Options: Options{Failed: func(error) { reported = true }}}
		if errno := v.errno(&os.PathError{Err: c.err}); errno != c.errno || reported != c.reported {
			t.Errorf("%v gave %v, reported: %t", c.err, errno, reported)
		}
	}
}
