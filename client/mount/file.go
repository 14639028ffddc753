//go:build unix

package mount

import (
	"cmp"
	"context"
	"errors"
	iofs "io/fs"
	"sync"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/gleaner-grid/gleaner/client"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// file is the inode of one version of a file, or of the version being written to replace it.
type file struct {
	fs.Inode
	*volume

	mu sync.Mutex
	// info is nil until a new file is first committed.
	info    iofs.FileInfo
	writing *writing
	readers int
	// outdated is set once the kernel's cache of it may hold another version.
	outdated bool
}

// writing is the state of a file while it is open for writing.
type writing struct {
	handles int
	// writer is nil between a commit and the next write, which then adds to the file.
	writer   *client.Writer
	size     int64
	dirty    bool
	deferred change
	// failed is the first write error. Every later close returns it, so that a file
	// with a write missing is never committed.
	failed syscall.Errno
	// synced is set by an fsync, after which more may be written.
	synced bool
	// unlinked is set once the file's name has been removed or given to another.
	unlinked bool
}

func versionOf(info iofs.FileInfo) string { return info.Sys().(client.Details).Version }

func (f *file) path() string { return pathOf(&f.Inode, "") }

func (f *file) isVersion(info iofs.FileInfo) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.info != nil && !f.outdated && versionOf(f.info) == versionOf(info)
}

func (f *file) describeIfWriting(out *fuse.Attr) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	w := f.writing
	if w == nil || w.unlinked || !w.dirty {
		return false
	}
	out.Mode, out.Nlink = newFileMode, 1
	if f.info != nil {
		describe(out, f.info)
	}
	if w.deferred.mode != nil {
		out.Mode = uint32(w.deferred.mode.Perm())
	}
	when := cmp.Or(w.deferred.time, new(time.Now()))
	out.SetTimes(when, when, when)
	setSize(out, w.size)
	return true
}

// Getattr describes this version, even if the name now has another or none.
func (f *file) Getattr(_ context.Context, _ fs.FileHandle, out *fuse.AttrOut) syscall.Errno {
	if f.describeIfWriting(&out.Attr) {
		return fs.OK
	}
	info, err := f.store.Stat(f.ctx, f.path())
	current := err == nil && f.isVersion(info)
	f.mu.Lock()
	defer f.mu.Unlock()
	if current {
		f.info = info
	} else if f.readers == 0 && f.writing == nil {
		return syscall.ESTALE // the kernel looks the name up again
	}
	if f.info != nil {
		describe(&out.Attr, f.info)
	}
	return fs.OK
}

func (f *file) Setattr(ctx context.Context, _ fs.FileHandle, in *fuse.SetAttrIn, out *fuse.AttrOut) syscall.Errno {
	c, errno := changeOf(in)
	if size, given := in.GetSize(); given && f.outdateIfRead() {
		return syscall.ESTALE
	} else if given && errno == fs.OK {
		errno, c.time = f.resize(int64(size)), nil
	}
	if errno != fs.OK {
		return errno
	}
	f.mu.Lock()
	if w := f.writing; w != nil && (w.dirty || w.unlinked) {
		w.deferred, c = change{cmp.Or(c.mode, w.deferred.mode), cmp.Or(c.time, w.deferred.time)}, change{}
	}
	f.mu.Unlock()
	return cmp.Or(f.errno(f.apply(f.path(), c)), f.Getattr(ctx, nil, out))
}

// resize can empty a file, or lengthen it with zeros.
func (f *file) resize(size int64) (errno syscall.Errno) {
	f.mu.Lock()
	noWriter := f.writing == nil
	f.addWriter()
	switch {
	case size == 0 && f.writing.size > 0:
		errno = f.begin(&client.CreateOptions{})
	case size < f.writing.size:
		errno = syscall.ENOTSUP
	case size > f.writing.size:
		errno = f.write(nil, size)
	}
	f.mu.Unlock()
	if noWriter && errno == fs.OK {
		errno = f.commit(true)
	}
	f.removeWriter()
	return errno
}

func (f *file) addWriter() {
	if f.writing == nil {
		f.writing = &writing{}
		if f.info != nil {
			f.writing.size = f.info.Size()
		}
	}
	f.writing.handles++
}

func (f *file) removeWriter() {
	f.mu.Lock()
	last := f.writing.handles == 1
	f.mu.Unlock()
	if last {
		_ = f.commit(true) // only an emptied file is left to this; its failure is logged
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.writing.handles--
	if f.writing.handles == 0 {
		f.applyDeferredMode()
		f.writing.abort()
		f.writing = nil
	}
}

// applyDeferredMode sets a read-only mode that was held back at an fsync.
func (f *file) applyDeferredMode() {
	if w := f.writing; w.deferred.mode != nil && !w.dirty && !w.unlinked && w.failed == fs.OK {
		w.failed, w.deferred = f.errno(f.apply(f.path(), w.deferred)), change{}
	}
}

// outdateIfRead reports whether the inode has only readers, and if so marks it
// outdated. A writer then gets a new inode, and the readers keep their version.
func (f *file) outdateIfRead() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	read := f.readers > 0 && f.writing == nil
	f.outdated = f.outdated || read
	return read
}

func (w *writing) abort() {
	if w.writer != nil {
		w.writer.Abort()
	}
	w.writer = nil
}

func (f *file) begin(options *client.CreateOptions) syscall.Errno {
	w := f.writing
	w.abort()
	if !options.Append {
		w.size = 0
	}
	if w.deferred.mode != nil {
		options.Perm = *w.deferred.mode | ownerWrites
	}
	writer, err := f.store.Create(f.ctx, f.path(), options)
	if err == nil && options.Append { // it must go on from this version, and no other writer's
		if now, statErr := f.store.Stat(f.ctx, f.path()); statErr != nil || f.info == nil || versionOf(now) != versionOf(f.info) {
			writer.Abort()
			err = fault.Wrap(fault.Conflict, statErr, "%s was replaced while it was being written", f.path())
		}
	}
	w.writer, w.dirty, w.failed = writer, true, f.errno(err)
	return w.failed
}

// write adds data at the end of the file, and fills any gap before offset with
// zeros. A write before the end fails.
func (f *file) write(data []byte, offset int64) syscall.Errno {
	w := f.writing
	switch {
	case w.failed != fs.OK || w.unlinked:
		return w.failed
	case offset < w.size:
		w.failed = syscall.ENOTSUP
		return w.failed
	case w.writer == nil && f.begin(&client.CreateOptions{Append: w.size > 0}) != fs.OK:
		return w.failed
	}
	var err error
	for ; w.size < offset && err == nil; w.size += min(maxIO, offset-w.size) {
		_, err = w.writer.Write(make([]byte, min(maxIO, offset-w.size)))
	}
	if err == nil {
		_, err = w.writer.Write(data)
	}
	w.size, w.failed = w.size+int64(len(data)), f.errno(err)
	return w.failed
}

// commit makes what has been written the file's new version. A shell closes a
// descriptor before its command has written anything, so an existing file is
// emptied only if final is set.
func (f *file) commit(final bool) syscall.Errno {
	f.mu.Lock()
	defer f.mu.Unlock()
	w := f.writing
	if w == nil {
		return fs.OK
	} else if !w.dirty || w.failed != fs.OK || w.unlinked || (w.size == 0 && f.info != nil && !final) {
		return w.failed
	}
	err := w.writer.Close()
	w.writer, w.dirty, f.outdated = nil, false, f.outdated || f.readers > 0
	if now := w.deferred; err == nil {
		w.deferred = (change{})
		if now.mode != nil && *now.mode&ownerWrites == 0 && w.synced {
			w.deferred.mode, now.mode = now.mode, new(*now.mode|ownerWrites)
		}
		err = f.apply(f.path(), now)
	}
	if info, statErr := f.store.Stat(f.ctx, f.path()); statErr == nil {
		f.info = info
	}
	w.failed = f.errno(err)
	return w.failed
}

// discard abandons any write under way, and reports whether there was one.
func (f *file) discard() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.writing != nil {
		f.writing.unlinked = true
		f.writing.abort()
	}
	return f.writing != nil
}

func (f *file) Open(ctx context.Context, flags uint32) (fs.FileHandle, uint32, syscall.Errno) {
	h := &handle{file: f, writes: flags&syscall.O_ACCMODE != syscall.O_RDONLY, opener: callerOf(ctx)}
	if !h.writes {
		if errno := h.openReader(); errno != fs.OK {
			return nil, 0, errno
		}
		return h, 0, fs.OK
	}
	if f.outdateIfRead() {
		return nil, 0, syscall.ESTALE // the kernel looks the name up again
	}
	// A trial upload, aborted at once, shows whether the user may write the file.
	if trial, err := f.store.Create(f.ctx, f.path(), &client.CreateOptions{Append: true}); err == nil {
		trial.Abort()
	} else if errors.Is(err, iofs.ErrPermission) {
		return nil, 0, syscall.EACCES
	}
	info, err := f.store.Stat(f.ctx, f.path())
	current := err == nil && f.isVersion(info)
	f.mu.Lock()
	defer f.mu.Unlock()
	if !current && f.writing == nil {
		return nil, 0, syscall.ESTALE
	}
	f.addWriter()
	return h, fuse.FOPEN_DIRECT_IO, fs.OK
}
