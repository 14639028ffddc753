package durable

import (
	"context"
	"crypto/md5"
	"crypto/sha256"
	"io"
	"sync"
	"sync/atomic"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/chunkio"
	"github.com/gleaner-grid/gleaner/internal/core"
)

// Options configure a Tier.
type Options struct {
	Backend backend.Backend
	Cluster core.ClusterID
	// ID is what Claim returned.
	ID     string
	Chunks *chunkio.Client
	Broker core.Broker
}

// Tier moves versions to a back end and chunks back.
type Tier struct {
	opts Options
	read atomic.Int64

	mu    sync.Mutex
	ready bool
}

// New returns a tier. It need not be reachable yet.
func New(o Options) *Tier { return &Tier{opts: o} }

// ReadBytes counts what has been read for restores.
func (t *Tier) ReadBytes() core.Bytes { return core.Bytes(t.read.Load()) }

// prepare must have succeeded once before the back end is changed: it may have
// been out of reach when the server started.
func (t *Tier) prepare(ctx context.Context) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ready {
		return nil
	}
	if _, err := Claim(ctx, t.opts.Backend, t.opts.Cluster, t.opts.ID); err != nil {
		return err
	}
	// Leftovers only take space, and some stores do not let them be listed.
	_ = t.opts.Backend.Sweep(ctx)
	t.ready = true
	return nil
}

// objectName spreads objects over 256 folders by the id's last byte.
func objectName(id core.VersionID) string {
	name := id.String()
	return "data/" + name[len(name)-2:] + "/" + name
}

// Flush stores a version as one object, reading its chunks under handle.
func (t *Tier) Flush(ctx context.Context, handle core.Handle, v core.Version) (core.DurableCopy, core.Digests, error) {
	if err := t.prepare(ctx); err != nil {
		return core.DurableCopy{}, core.Digests{}, err
	}
	session := t.opts.Chunks.Session(t.opts.Broker, handle, false)
	at := core.DurableCopy{Object: objectName(v.ID)}
	var digests atomic.Pointer[core.Digests]
	err := t.opts.Backend.Put(ctx, at.Object, v.Size, func(ctx context.Context) (io.ReadCloser, error) {
		return chunkio.Stream(ctx, func(ctx context.Context, w io.Writer) error {
			byMD5, bySHA256 := md5.New(), sha256.New()
			err := session.Copy(ctx, io.MultiWriter(w, byMD5, bySHA256), v.Pieces(0, v.Size))
			if err == nil {
				digests.Store(&core.Digests{MD5: byMD5.Sum(nil), SHA256: bySHA256.Sum(nil)})
			}
			return err
		}), nil
	})
	if err != nil {
		return core.DurableCopy{}, core.Digests{}, err
	}
	return at, *digests.Load(), nil
}

// Restore passes one chunk from one ranged read to a benefactor, which refuses
// it unless it matches the chunk's sum.
func (t *Tier) Restore(ctx context.Context, from core.DurableCopy, c core.Chunk, to core.Holder) error {
	return t.opts.Chunks.Session(nil, "", false).Pipe(ctx, to, c, func(ctx context.Context, w io.Writer) error {
		body, err := t.opts.Backend.Get(ctx, from.Object, from.Offset+c.Offset, c.Length)
		if err != nil {
			return err
		}
		defer body.Close()
		n, err := io.Copy(w, body)
		t.read.Add(n)
		return err
	})
}

// Remove deletes a version's copy.
func (t *Tier) Remove(ctx context.Context, at core.DurableCopy) error {
	if err := t.prepare(ctx); err != nil {
		return err
	}
	return t.opts.Backend.Delete(ctx, at.Object)
}
