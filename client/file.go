package client

import (
	"cmp"
	"context"
	"io"
	"io/fs"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gleaner-grid/gleaner/client/internal/tap"
	"github.com/gleaner-grid/gleaner/internal/chunk/chunkio"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
)

const (
	// Read begins to read ahead once this much has been read in a row.
	sequentialAfter = 256 * core.KiB
	// piecesLife is how long a list of holders is used before it is asked for again.
	piecesLife = 30 * time.Second
)

// File is a file open for reading, or a directory. It shows the version that it
// had when it was opened, whatever is written or deleted meanwhile.
//
// ReadAt may be called from several goroutines at once, and Close at any time.
// Calls to the other methods run one at a time.
type File struct {
	client *Client
	name   string
	entry  core.Entry
	opened *wire.Opened
	login  *login
	handle string
	moved  *atomic.Int64
	ctx    context.Context
	cancel func()

	// known caches the consecutive pieces that the server last listed.
	knownMu sync.Mutex
	known   []core.Piece
	knownAt time.Time
	// recent is the last block fetched, which saves small reads a request each.
	recent atomic.Pointer[block]

	mu     sync.Mutex
	offset core.Bytes
	// run counts the bytes read since the last seek. ahead, if not nil, reads ahead from offset.
	run    core.Bytes
	ahead  io.ReadCloser
	dir    lister
	closed bool
}

// Open opens a file or a directory. When ctx ends, so does every read of it.
func (c *Client) Open(ctx context.Context, name string) (*File, error) {
	f := &File{client: c, name: name, dir: lister{client: c, name: name}, knownAt: time.Now()}
	reply, err := call(ctx, c, "open", name, func(l *login) (*wire.Opened, error) {
		f.login = l
		return l.files.Open(ctx, named(name))
	})
	if err != nil {
		return nil, err
	}
	f.entry, f.opened, f.handle, f.known = reply.GetEntry().Core(), reply, reply.GetHandle(), wire.Map(reply.GetPieces(), (*wire.Piece).Core)
	f.ctx, f.cancel = c.within(ctx)
	if f.handle != "" {
		tap.Fill(ctx, tap.Tap{Files: f.login.files, Handle: f.handle})
		f.moved = f.login.meters.begin(f.handle)
	}
	return f, nil
}

// Stat describes the file as it was opened.
func (f *File) Stat() (fs.FileInfo, error) { return info{f.entry}, nil }

// Adler32 returns the checksum of the whole file. For an imported file that was
// never read to its end, it waits for that to be fetched, and is 0 if that fails.
func (f *File) Adler32() uint32 {
	if !f.opened.GetUnseen() {
		return f.opened.GetAdler()
	}
	reply, _ := f.login.files.OpenAdler(f.ctx, &wire.HandleRequest{Handle: f.handle})
	return reply.GetAdler()
}

func (f *File) fail(op string, err error) error { return f.client.pathError(f.ctx, op, f.name, err) }

func (f *File) checkReadable() error {
	if f.entry.IsDir {
		return fault.New(fault.IsDir, "is a directory")
	}
	return cmp.Or(f.client.life.Err(), f.ctx.Err())
}

// ReadAt implements io.ReaderAt. It fetches only the blocks that it needs.
func (f *File) ReadAt(p []byte, offset int64) (int, error) {
	if offset < 0 {
		return 0, f.fail("read", fault.New(fault.Invalid, "the offset is negative"))
	}
	if err := f.checkReadable(); err != nil {
		return 0, f.fail("read", err)
	}
	start := min(core.Bytes(offset), f.entry.Size)
	w := &sliceWriter{p}
	err := f.fail("read", f.fetch(w, start, min(f.entry.Size, start+core.Bytes(len(p)))))
	if err == nil && len(w.rest) > 0 {
		err = io.EOF
	}
	return len(p) - len(w.rest), err
}

// Read implements io.Reader. Once reading proves to be sequential it reads ahead.
func (f *File) Read(p []byte) (n int, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if err := f.checkReadable(); err != nil {
		f.stopAhead()
		return 0, f.fail("read", err)
	}
	if start := f.offset; f.ahead == nil && f.run >= sequentialAfter && start < f.entry.Size {
		f.ahead = chunkio.Stream(f.ctx, func(ctx context.Context, w io.Writer) error { return f.copyRange(ctx, w, start, f.entry.Size) })
	}
	if f.ahead == nil {
		if n, err = f.ReadAt(p, int64(f.offset)); n > 0 && err == io.EOF { //nolint:errorlint // an outage may wrap one
			err = nil
		}
	} else if n, err = f.ahead.Read(p); err != nil {
		f.stopAhead()
		if err != io.EOF { //nolint:errorlint // an outage may wrap one
			err = f.fail("read", err)
		}
	}
	f.offset, f.run = f.offset+core.Bytes(n), f.run+core.Bytes(n)
	return n, err
}

func (f *File) stopAhead() {
	if f.ahead != nil {
		_ = f.ahead.Close()
	}
	f.ahead, f.run = nil, 0
}

// WriteTo implements io.WriterTo, so io.Copy from a File is as fast as can be.
func (f *File) WriteTo(w io.Writer) (int64, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if err := f.checkReadable(); err != nil {
		return 0, f.fail("read", err)
	}
	f.stopAhead()
	counter := &countingWriter{Writer: w, ctx: f.ctx}
	err := f.copyRange(f.ctx, counter, f.offset, f.entry.Size)
	f.offset += core.Bytes(counter.n)
	if counter.err != nil {
		return counter.n, counter.err
	}
	return counter.n, f.fail("read", err)
}

type countingWriter struct {
	io.Writer
	ctx context.Context
	n   int64
	err error
}

func (w *countingWriter) Write(p []byte) (n int, err error) {
	if err := w.ctx.Err(); err != nil { // much may have been read ahead
		return 0, err
	}
	n, w.err = w.Writer.Write(p)
	w.n += int64(n)
	return n, w.err
}

// Seek implements io.Seeker.
func (f *File) Seek(offset int64, whence int) (int64, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	base, known := map[int]core.Bytes{io.SeekStart: 0, io.SeekCurrent: f.offset, io.SeekEnd: f.entry.Size}[whence]
	to := base + core.Bytes(offset)
	if !known || to < 0 || f.closed {
		return 0, f.fail("seek", fault.New(fault.Invalid, "there is no such position"))
	}
	if to != f.offset {
		f.stopAhead()
	}
	f.offset = to
	return int64(to), nil
}

// ReadDir implements fs.ReadDirFile.
func (f *File) ReadDir(n int) ([]fs.DirEntry, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed {
		return nil, f.fail("readdir", fs.ErrClosed)
	}
	return f.dir.next(f.ctx, n)
}

// Close ends any read under way, and lets the server forget the version.
func (f *File) Close() error {
	f.cancel()
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed {
		return &fs.PathError{Op: "close", Path: f.name, Err: fs.ErrClosed}
	}
	f.closed = true
	f.stopAhead()
	if f.handle != "" {
		f.login.release(f.handle, false)
	}
	return nil
}
