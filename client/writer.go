package client

import (
	"cmp"
	"context"
	"io"
	"io/fs"
	"sync/atomic"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/chunk/chunkio"
	"github.com/gleaner-grid/gleaner/internal/chunk/pages"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/security/seal"
)

// CreateOptions may be nil or zero.
type CreateOptions struct {
	// Size, if not zero, is the space to reserve first. If fewer bytes are written, Close
	// fails with fs.ErrInvalid.
	Size int64
	// Resume goes on with the user's interrupted upload of that name, if there is
	// one. Write the whole file all the same: what is held is not sent again, but
	// is compared by checksum, and Write or Close fails with [ErrChecksum] if it differs.
	Resume bool
	// Append adds to the end of the file, or makes it. Close fails with
	// [ErrUnavailable] if the file has changed meanwhile. It cannot be combined with Resume.
	Append bool
	// Perm has the permission bits of a file that is new. Zero is 0644.
	Perm fs.FileMode
}

// Writer writes a new version of a file. Nobody sees it before Close has
// returned nil, and then it is safe. Close commits whatever was written, so
// defer Abort, not Close. It is for one goroutine at a time.
type Writer struct {
	client *Client
	name   string
	login  *login
	handle string
	ctx    context.Context
	cancel func()
	chunks *chunkio.Writer
	// written counts all bytes given to Write. In a resume, held is how many leading bytes the store already has.
	written, held core.Bytes
	base          core.Bytes
	announced     core.Bytes
	resumed       heldChunks
	moved         *atomic.Int64
	adler         checksum.AdlerHash
	ended         bool
}

// Create begins to write a file, whose directory must exist. If ctx ends first,
// the old version stays. The Writer must be closed or aborted.
func (c *Client) Create(ctx context.Context, name string, options *CreateOptions) (*Writer, error) {
	if options == nil {
		options = &CreateOptions{}
	}
	w := &Writer{client: c, name: name, announced: core.Bytes(options.Size)}
	reply, err := call(ctx, c, "create", name, func(l *login) (*wire.Created, error) {
		w.login = l
		return l.files.Create(ctx, &wire.CreateRequest{Path: []byte(name), Size: options.Size, Resume: options.Resume, Append: options.Append, Mode: uint32(options.Perm.Perm())})
	})
	if err != nil {
		return nil, err
	}
	w.handle, w.held = reply.GetHandle(), core.Bytes(reply.GetOffset())
	if options.Append {
		w.base, w.held = w.held, 0
	}
	key := seal.FromBytes(reply.GetKey())
	w.resumed, w.moved = heldChunks{lengths: reply.GetHeldLengths(), sums: reply.GetHeldSums(), seals: reply.GetHeldSeals(), key: key}, w.login.meters.begin(w.handle)
	w.ctx, w.cancel = c.within(ctx)
	w.chunks = w.login.chunks.ClientSession(w.login.broker, core.Handle(w.handle), false).WithKey(key).NewWriter(w.ctx, core.Bytes(reply.GetChunkSize()))
	return w, nil
}

// Held returns how many bytes a resume need not send.
func (w *Writer) Held() int64 { return int64(w.held) }

// Write takes a copy of p, and waits only while the benefactors are behind.
func (w *Writer) Write(p []byte) (int, error) {
	if w.ended {
		return 0, &fs.PathError{Op: "write", Path: w.name, Err: fs.ErrClosed}
	}
	skip := min(core.Bytes(len(p)), max(0, w.held-w.written))
	err := w.resumed.compare(p[:skip])
	if err == nil {
		err = w.chunks.WriteAt(p[skip:], w.base+w.written+skip)
	}
	if err != nil {
		return 0, w.client.pathError(w.ctx, "write", w.name, err)
	}
	w.moved.Add(int64(len(p)) - int64(skip))
	_, _ = w.adler.Write(p)
	w.written += core.Bytes(len(p))
	return len(p), nil
}

// ReadFrom implements io.ReaderFrom.
func (w *Writer) ReadFrom(r io.Reader) (int64, error) {
	return io.CopyBuffer(struct{ io.Writer }{w}, struct{ io.Reader }{r}, make([]byte, pages.Size))
}

// Close commits the file. After an error the old version stays, and what was
// stored is kept for a day, for a resume.
func (w *Writer) Close() error {
	if w.ended {
		return &fs.PathError{Op: "close", Path: w.name, Err: fs.ErrClosed}
	}
	w.ended = true
	defer w.cancel()
	err := cmp.Or(w.resumed.err, w.chunks.Close())
	if err == nil && w.written < w.announced {
		err = fault.New(fault.Invalid, "only %d of its %d bytes were written; the file is as it was", w.written, w.announced)
	}
	if err == nil {
		_, err = w.login.files.Commit(w.ctx, &wire.CommitRequest{Handle: w.handle, Adler: uint32(w.adler.Adler()), Size: int64(w.written)})
		err = wire.FromStatus(err)
	}
	if err != nil {
		w.login.release(w.handle, w.resumed.err != nil)
	} else {
		w.login.meters.end(w.handle)
	}
	return w.client.pathError(w.ctx, "close", w.name, err)
}

// Abort ends the upload and leaves the old version. After Close it does nothing,
// so it can be deferred.
func (w *Writer) Abort() {
	if !w.ended {
		w.ended = true
		w.cancel()
		_ = w.chunks.Close()
		w.login.release(w.handle, w.resumed.err != nil)
	}
}
