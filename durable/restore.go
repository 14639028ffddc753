package durable

import (
	"context"
	"io"
	"sync"
	"sync/atomic"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

func (t *Tier) verifier() verifier { return verifier{t.opts.Backend, t.reads.meter, t.opts.Recalls} }

// prepareToVerify is Prepare, except that every failure is fault.Unavailable, so
// that none is taken for a bad object.
func (t *Tier) prepareToVerify(ctx context.Context) error {
	if err := t.Prepare(ctx); err != nil {
		return fault.Wrap(fault.Unavailable, err, "the durable tier cannot be checked")
	}
	return nil
}

// Answers returns nil if the tier can be read now, which tells a bad object from an outage.
func (t *Tier) Answers(ctx context.Context) error {
	if err := t.Prepare(ctx); err != nil {
		return err
	}
	_, err := ReadMarker(ctx, t.opts.Backend)
	return err
}

// Verify returns how far a version's copy was proved good. If the copy is bad,
// the error is fault.Corrupt or fault.NotFound.
func (t *Tier) Verify(ctx context.Context, want core.Expected, effort core.Effort) (core.Verdict, error) {
	if err := t.prepareToVerify(ctx); err != nil {
		return core.Verdict{}, err
	}
	return t.verifier().verify(ctx, want, effort)
}

// Confirm returns nil if the object is proved to have a chunk's very bytes: by
// the tier's own checksum, or else by reading them. It is fault.Pending while
// they are offline, and with recall set it has them recalled.
func (t *Tier) Confirm(ctx context.Context, at core.DurableCopy, c core.Chunk, recall bool) error {
	if err := t.prepareToVerify(ctx); err != nil {
		return err
	}
	v := t.verifier()
	v.meter = func(ctx context.Context, w io.Writer) io.Writer {
		return metered{ctx, &t.reads.limiter, &t.proofBytes, w}
	}
	err := v.confirm(ctx, at, c, recall && !t.opts.TrustOffline)
	if fault.Is(err, fault.Pending) && t.opts.TrustOffline {
		_, err = v.checkStat(ctx, at, c.End(), false)
	}
	return err
}

// ProofBytes counts what Confirm has read. That is within the budget for reads, but not in ReadBytes.
func (t *Tier) ProofBytes() core.Bytes { return core.Bytes(t.proofBytes.Load()) }

// Restore passes one chunk from one ranged read to a benefactor. It is
// fault.Corrupt or fault.NotFound only if the object is at fault.
func (t *Tier) Restore(ctx context.Context, from core.DurableCopy, c core.Chunk, to core.Holder, awaited bool) error {
	v := t.verifier()
	// The object is opened first, so that no benefactor is contacted if it must be recalled.
	first, err := v.open(ctx, from, c.Offset, c.Length, false)
	if fault.Is(err, fault.Pending) && t.opts.Recalls != nil {
		return wantObject(t.opts.Recalls, from, awaited)
	} else if err != nil {
		return err
	}
	defer first.Close()
	var once sync.Once
	var badBytes atomic.Bool
	err = t.opts.Chunks.Session(nil, "").Pipe(ctx, to, c, func(ctx context.Context, w io.Writer) (err error) {
		var body io.ReadCloser
		once.Do(func() { body = first })
		if body == nil {
			if body, err = v.open(ctx, from, c.Offset, c.Length, false); err != nil {
				return err
			}
		}
		defer body.Close()
		defer context.AfterFunc(ctx, func() { _ = body.Close() })()
		err = v.readPiece(ctx, body, core.Piece{Chunk: c, Offset: c.Offset, Length: c.Length}, w)
		badBytes.Store(fault.Is(err, fault.Corrupt))
		return err
	})
	switch {
	case badBytes.Load():
		return v.discardIfCorrupt(from, errBadBytes(c))
	case fault.Is(err, fault.Corrupt) || fault.Is(err, fault.NotFound):
		return fault.Wrap(fault.Unavailable, err, "a benefactor refused a chunk that is good")
	}
	return err
}
