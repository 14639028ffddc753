package chunkio

import (
	"context"
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// attempt is one request to one holder, for the blocks from next to end.
type attempt struct {
	session   Session
	chunk     core.Chunk
	from      core.Holder
	next, end core.Bytes

	ctx    context.Context
	cancel context.CancelFunc
	raw    *rawBytes
	// served is true once it has given any good bytes.
	served bool
}

// begin picks a holder, this process's own disk before any other, and returns
// the rest. It does no I/O.
func (s Session) begin(ctx context.Context, c core.Chunk, holders []core.Holder, start, end core.Bytes) (*attempt, []core.Holder) {
	i := slices.IndexFunc(holders, s.isLocal)
	if i < 0 {
		i = s.client.speeds.take(holders, end-start)
	}
	a := &attempt{session: s, chunk: c, from: holders[i], next: start, end: end}
	a.ctx, a.cancel = context.WithCancel(ctx)
	return a, slices.Delete(slices.Clone(holders), i, i+1)
}

// fill reads the next len(p) bytes, not yet verified.
func (a *attempt) fill(p []byte) error {
	began := time.Now()
	if a.raw == nil {
		raw, err := a.session.get(a.ctx, a.from, a.chunk.ID, a.next, a.end)
		if err != nil {
			return err
		}
		a.raw = &raw
		if core.Bytes(len(raw.table)) != checksum.TableSize(a.chunk.Length) || raw.table.Sum() != a.chunk.Sum {
			return fault.New(fault.Corrupt, "a replica's checksums are not the chunk's")
		}
	}
	err := a.raw.fill(p)
	if err == nil {
		a.account(len(p), time.Since(began))
	}
	return err
}

func (a *attempt) account(n int, took time.Duration) {
	a.next += core.Bytes(n)
	if !a.session.isLocal(a.from) {
		a.session.client.speeds.observe(a.from.Node, core.Bytes(n), took)
	}
}

func (a *attempt) close() {
	if a.raw != nil {
		a.raw.close()
	}
	a.cancel()
	if !a.session.isLocal(a.from) {
		a.session.client.speeds.release(a.from.Node, a.end-a.next)
	}
}

// fillHedged is the current attempt's fill, except that if that is slow another
// holder is asked for the same bytes. Whichever delivers first serves the rest.
func (r *PieceReader) fillHedged(ctx context.Context, p []byte) error {
	first := r.current
	if len(r.holders) == 0 || r.session.repair || r.session.isLocal(first.from) {
		return first.fill(p)
	}
	var (
		second    *attempt
		spare     []byte
		secondErr error
	)
	began, start, done := time.Now(), first.next, make(chan struct{})
	// The second request outlives this call if it wins, and ends with it otherwise.
	secondCtx, giveUp := context.WithCancel(ctx)
	hedge := time.AfterFunc(r.session.client.speeds.hedgeAfter(), func() {
		defer close(done)
		spare = make([]byte, len(p))
		if second, secondErr = r.fillFromOthers(secondCtx, spare, start, first.end); secondErr == nil {
			first.cancel()
		}
	})
	err := first.fill(p)
	if hedge.Stop() {
		giveUp()
		return err
	}
	if err == nil && first.ctx.Err() == nil {
		giveUp()
	}
	<-done
	if secondErr != nil || secondCtx.Err() != nil {
		giveUp()
		second.close()
		return err
	}
	if err != nil {
		first.account(len(p), 2*time.Since(began))
	}
	first.close()
	copy(p, spare)
	second.cancel, r.current = giveUp, second
	r.holders = append(slices.DeleteFunc(slices.Clone(r.holders), func(h core.Holder) bool { return h == second.from }), first.from)
	return nil
}

// fillFromOthers fills p from the first of the other holders that does not fail.
// Its attempt must be closed, even after an error.
func (r *PieceReader) fillFromOthers(ctx context.Context, p []byte, start, end core.Bytes) (a *attempt, err error) {
	for rest := r.holders; ; a.close() {
		a, rest = r.session.begin(ctx, r.chunk, rest, start, end)
		if err = a.fill(p); err == nil || len(rest) == 0 || ctx.Err() != nil {
			return a, err
		}
	}
}
