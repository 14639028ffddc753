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

// file is one version, or what is being written over it.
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

// writing lasts while a file is open for that.
type writing struct {
	handles int
	// writer is nil between a commit and the next write, which then adds to the file.
	writer *client.Writer
	size   int64
	dirty  bool
	later  change
	// failed makes every close fail, so that a file with a write missing is never committed.
	failed syscall.Errno
	// synced is set by an fsync, after which more may be written.
	synced bool
	// gone is set once its name is.
	gone bool
}

func versionOf(info iofs.FileInfo) string { return info.Sys().(client.Details).Version }

func (f *file) path() string { return pathOf(&f.Inode, "") }

func (f *file) is(info iofs.FileInfo) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.info != nil && !f.outdated && versionOf(f.info) == versionOf(info)
}

func (f *file) describeIfWriting(out *fuse.Attr) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	w := f.writing
	if w == nil || w.gone || !w.dirty {
		return false
	}
	out.Mode, out.Nlink = newFileMode, 1
	if f.info != nil {
		describe(out, f.info)
	}
	if w.later.mode != nil {
		out.Mode = uint32(w.later.mode.Perm())
	}
	when := cmp.Or(w.later.time, new(time.Now()))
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
	current := err == nil && f.is(info)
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
	if size, given := in.GetSize(); given && f.isRead() {
		return syscall.ESTALE
	} else if given && errno == fs.OK {
		errno, c.time = f.resize(int64(size)), nil
	}
	if errno != fs.OK {
		return errno
	}
	f.mu.Lock()
	if w := f.writing; w != nil && (w.dirty || w.gone) {
		w.later, c = change{cmp.Or(c.mode, w.later.mode), cmp.Or(c.time, w.later.time)}, change{}
	}
	f.mu.Unlock()
	return cmp.Or(f.errno(f.apply(f.path(), c)), f.Getattr(ctx, nil, out))
}

// resize can empty a file, or lengthen it with zeros.
func (f *file) resize(size int64) (errno syscall.Errno) {
	f.mu.Lock()
	alone := f.writing == nil
	f.join()
	if size == 0 && f.writing.size > 0 {
		errno = f.begin(&client.CreateOptions{})
	} else if size < f.writing.size {
		errno = syscall.ENOTSUP
	} else if size > f.writing.size {
		errno = f.write(nil, size)
	}
	f.mu.Unlock()
	if alone && errno == fs.OK {
		errno = f.commit(true)
	}
	f.leave()
	return errno
}

func (f *file) join() {
	if f.writing == nil {
		f.writing = &writing{}
		if f.info != nil {
			f.writing.size = f.info.Size()
		}
	}
	f.writing.handles++
}

func (f *file) leave() {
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
		f.lockDown()
		f.writing.abort()
		f.writing = nil
	}
}

// lockDown applies a mode that an fsync has put off.
func (f *file) lockDown() {
	if w := f.writing; w.later.mode != nil && !w.dirty && !w.gone && w.failed == fs.OK {
		w.failed, w.later = f.errno(f.apply(f.path(), w.later)), change{}
	}
}

// isRead sends a writer to a new inode, so that this one's readers keep their version and its size.
func (f *file) isRead() bool {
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
	if w.later.mode != nil {
		options.Perm = *w.later.mode | ownerWrites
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

// write fills any gap before offset with zeros.
func (f *file) write(data []byte, offset int64) syscall.Errno {
	w := f.writing
	switch {
	case w.failed != fs.OK || w.gone:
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

// commit makes what has been written the file. A shell closes a descriptor before
// its command has written anything, so a file is emptied only by a final commit.
func (f *file) commit(final bool) syscall.Errno {
	f.mu.Lock()
	defer f.mu.Unlock()
	w := f.writing
	if w == nil {
		return fs.OK
	} else if !w.dirty || w.failed != fs.OK || w.gone || (w.size == 0 && f.info != nil && !final) {
		return w.failed
	}
	err := w.writer.Close()
	w.writer, w.dirty, f.outdated = nil, false, f.outdated || f.readers > 0
	if now := w.later; err == nil {
		w.later = (change{})
		if now.mode != nil && *now.mode&ownerWrites == 0 && w.synced {
			w.later.mode, now.mode = now.mode, new(*now.mode|ownerWrites)
		}
		err = f.apply(f.path(), now)
	}
	if info, statErr := f.store.Stat(f.ctx, f.path()); statErr == nil {
		f.info = info
	}
	w.failed = f.errno(err)
	return w.failed
}

// discard reports whether the file was being written.
func (f *file) discard() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.writing != nil {
		f.writing.gone = true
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
	if f.isRead() {
		return nil, 0, syscall.ESTALE // the kernel looks the name up again
	}
	// This asks whether it may be written, and changes nothing.
	if trial, err := f.store.Create(f.ctx, f.path(), &client.CreateOptions{Append: true}); err == nil {
		trial.Abort()
	} else if errors.Is(err, iofs.ErrPermission) {
		return nil, 0, syscall.EACCES
	}
	info, err := f.store.Stat(f.ctx, f.path())
	current := err == nil && f.is(info)
	f.mu.Lock()
	defer f.mu.Unlock()
	if !current && f.writing == nil {
		return nil, 0, syscall.ESTALE
	}
	f.join()
	return h, fuse.FOPEN_DIRECT_IO, fs.OK
}
