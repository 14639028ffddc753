//go:build unix

package mount

import (
	"context"
	"io"
	"path/filepath"
	"sync"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/gleaner-grid/gleaner/client"
)

// handle is one open file description. opener is the id of the process that opened it.
type handle struct {
	file   *file
	writes bool
	opener uint32

	mu     sync.Mutex
	reader *client.File
	next   int64
}

func (h *handle) openReader() syscall.Errno {
	f := h.file
	f.mu.Lock()
	emptied := f.writing != nil && f.writing.dirty && f.writing.size == 0
	f.mu.Unlock()
	if emptied {
		_ = f.commit(true) // its close reports a failure
	}
	if f.describeIfWriting(&fuse.Attr{}) {
		return syscall.EBUSY
	}
	reader, err := f.store.Open(f.ctx, f.path())
	if err != nil {
		return f.errno(err)
	}
	if info, _ := reader.Stat(); !f.isVersion(info) {
		_ = reader.Close()
		return syscall.ESTALE // the kernel looks the name up again
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	h.reader, h.next, f.readers = reader, 0, f.readers+1
	return fs.OK
}

func (h *handle) closeReader() {
	if h.reader != nil {
		_ = h.reader.Close()
		h.file.mu.Lock()
		defer h.file.mu.Unlock()
		h.reader, h.file.readers = nil, h.file.readers-1
	}
}

// Read uses the sequential reader where it can, since that reads ahead. A
// concurrent read uses ReadAt, and does not wait.
func (h *handle) Read(_ context.Context, into []byte, offset int64) (fuse.ReadResult, syscall.Errno) {
	var n int
	var err error
	if h.writes {
		h.mu.Lock()
	} else if !h.mu.TryLock() {
		n, err = h.reader.ReadAt(into, offset)
		return h.result(into[:n], err)
	}
	defer h.mu.Unlock()
	if h.reader == nil {
		if errno := h.openReader(); errno != fs.OK {
			return nil, errno
		}
	}
	if offset != h.next {
		_, err = h.reader.Seek(offset, io.SeekStart)
	}
	for err == nil && n < len(into) {
		var more int
		more, err = h.reader.Read(into[n:])
		n += more
	}
	h.next = offset + int64(n)
	return h.result(into[:n], err)
}

func (h *handle) result(data []byte, err error) (fuse.ReadResult, syscall.Errno) {
	if err == io.EOF { //nolint:errorlint // an outage may wrap one
		err = nil
	}
	return fuse.ReadResultData(data), h.file.errno(err)
}

func (h *handle) Write(_ context.Context, data []byte, offset int64) (uint32, syscall.Errno) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.closeReader()
	h.file.mu.Lock()
	defer h.file.mu.Unlock()
	return uint32(len(data)), h.file.write(data, offset)
}

func (h *handle) Flush(ctx context.Context) syscall.Errno {
	if !h.writes || stillOpen(filepath.Join(h.file.point, h.file.path()), h.opener, callerOf(ctx)) {
		return fs.OK
	}
	return h.file.commit(false)
}

func (h *handle) Fsync(context.Context, uint32) syscall.Errno {
	h.file.mu.Lock()
	if w := h.file.writing; w != nil {
		w.synced = true
	}
	h.file.mu.Unlock()
	return h.file.commit(true)
}

func (h *handle) Release(context.Context) syscall.Errno {
	h.closeReader()
	if h.writes {
		h.file.removeWriter()
	}
	return fs.OK
}
