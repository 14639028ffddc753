package durable

import (
	"archive/tar"
	"bytes"
	"context"
	"crypto/md5"
	"crypto/sha256"
	"errors"
	"io"
	"sync/atomic"
	"time"

	"github.com/gleaner-grid/gleaner/internal/chunk/chunkio"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// A bundle is a tar archive whose members are named after their versions. Each
// has a header of one block and is padded to a whole block; two more end it.
const tarBlock core.Bytes = 512

func bundleName(id core.VersionID) string { return ObjectName(id) + ".tar" }

// sums are the checksums of an object, and of each version in it.
type sums struct {
	object   core.ObjectSum
	versions []core.Digests
}

// Flush stores versions as one object that is named after name: the bytes of a
// lone version, or else a bundle.
func (t *Tier) Flush(ctx context.Context, name core.VersionID, items []core.Flush) ([]core.Flushed, error) {
	if err := t.Prepare(ctx); err != nil {
		return nil, err
	}
	object, size, offsets := ObjectName(name), items[0].Version.Size, make([]core.Bytes, len(items))
	if len(items) > 1 {
		object, size = bundleName(name), 0
		for i, item := range items {
			offsets[i] = size + tarBlock
			size = offsets[i] + (item.Version.Size+tarBlock-1)/tarBlock*tarBlock
		}
		size += 2 * tarBlock
	}
	var whole atomic.Pointer[sums] // of the attempt that got to the end
	var unread atomic.Pointer[core.FlushError]
	err := t.opts.Backend.Put(ctx, object, size, func(ctx context.Context) (io.ReadCloser, error) {
		unread.Store(nil)
		return chunkio.Stream(ctx, func(ctx context.Context, w io.Writer) error {
			crc := newCRC32C()
			digests, err := t.write(ctx, io.MultiWriter(t.writes.meter(ctx, w), crc), items)
			if err == nil {
				whole.Store(&sums{core.ObjectSum{Known: true, CRC32C: crc.Sum32()}, digests})
			} else if why, ok := errors.AsType[*core.FlushError](err); ok {
				unread.Store(why)
			}
			return err
		}), nil
	})
	if why := unread.Load(); err != nil && why != nil { // however the back end has wrapped it
		return nil, why
	} else if err != nil {
		return nil, err
	}
	flushed, sent := make([]core.Flushed, len(items)), whole.Load()
	for i := range items {
		flushed[i] = core.Flushed{Copy: core.DurableCopy{Object: object, Offset: offsets[i], Sum: sent.object}, Digests: sent.versions[i]}
	}
	return flushed, nil
}

func (t *Tier) write(ctx context.Context, w io.Writer, items []core.Flush) (digests []core.Digests, err error) {
	digests = make([]core.Digests, len(items))
	if len(items) == 1 {
		digests[0], err = t.writeVersion(ctx, w, items[0])
		return digests, err
	}
	archive := tar.NewWriter(w)
	for i, item := range items {
		// Every attempt must give the same bytes, so there is no time in it.
		header := &tar.Header{Name: item.Version.ID.String(), Size: int64(item.Version.Size), Mode: 0o600, ModTime: time.Unix(0, 0), Format: tar.FormatUSTAR}
		if err := archive.WriteHeader(header); err != nil {
			return nil, err
		}
		if digests[i], err = t.writeVersion(ctx, archive, item); err != nil {
			return nil, err
		}
	}
	return digests, archive.Close()
}

// writeVersion returns a core.FlushError if it is the reading that fails.
func (t *Tier) writeVersion(ctx context.Context, w io.Writer, item core.Flush) (core.Digests, error) {
	watched := &watchedWriter{Writer: w}
	digests, err := t.copyVersion(ctx, watched, item)
	if err != nil && !watched.failed && ctx.Err() == nil {
		err = &core.FlushError{Cause: core.CauseBenefactors, Version: item.Version.ID, Err: err}
	}
	return digests, err
}

type watchedWriter struct {
	io.Writer
	failed bool
}

func (w *watchedWriter) Write(p []byte) (int, error) {
	n, err := w.Writer.Write(p)
	w.failed = w.failed || err != nil
	return n, err
}

func (t *Tier) copyVersion(ctx context.Context, w io.Writer, item core.Flush) (core.Digests, error) {
	byMD5, bySHA256 := md5.New(), sha256.New()
	session := t.opts.Chunks.Session(t.opts.Broker, item.Handle)
	if item.Version.Sealed() {
		return core.Digests{}, session.KeepSealed().Copy(ctx, w, item.Version.Pieces(0, item.Version.Size))
	}
	err := session.Copy(ctx, io.MultiWriter(w, byMD5, bySHA256), item.Version.Pieces(0, item.Version.Size))
	if err == nil && len(item.SHA256) > 0 && !bytes.Equal(bySHA256.Sum(nil), item.SHA256) {
		err = fault.New(fault.Mismatch, "its replicas do not give the file's SHA-256, so one was altered on its benefactor")
	}
	return core.Digests{MD5: byMD5.Sum(nil), SHA256: bySHA256.Sum(nil)}, err
}
