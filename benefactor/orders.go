package benefactor

import (
	"context"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/gleaner-grid/gleaner/internal/chunk/chunkio"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/origin"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
)

const (
	// maxOrders bounds the orders that run at once.
	maxOrders = 1 << 16
	// progressEvery is the least time between reports on a transfer.
	progressEvery = 250 * time.Millisecond
	// verifyHold bounds the throttling of one verification, for which the
	// server waits a minute.
	verifyHold = 30 * time.Second
)

// receiveDirectives carries out the server's directives until the stream ends.
func (s *session) receiveDirectives(ctx context.Context) error {
	for {
		directive, err := s.stream.Recv()
		if err != nil {
			return wire.FromStatus(err)
		}
		switch body := directive.GetBody().(type) {
		case *wire.Directive_Pulse:
			s.takePulse(body.Pulse)
		case *wire.Directive_Order:
			s.start(ctx, body.Order)
		case *wire.Directive_Cancel:
			s.mu.Lock()
			if cancel := s.running[body.Cancel]; cancel != nil {
				cancel()
			}
			s.mu.Unlock()
		}
	}
}

func (s *session) start(ctx context.Context, order *wire.Order) {
	ctx, cancel := context.WithCancel(ctx)
	s.mu.Lock()
	s.running[order.GetId()] = cancel
	overloaded := len(s.running) > maxOrders
	s.mu.Unlock()
	s.workers.Go(func() {
		defer cancel()
		outcome := &wire.Outcome{Order: order.GetId()}
		var err error
		if overloaded {
			err = fault.New(fault.Unavailable, "the benefactor is too busy")
		} else {
			outcome.Data, err = s.execute(ctx, order)
		}
		outcome.Fault = wire.FromError(err)
		s.send(&wire.Report{Body: &wire.Report_Outcome{Outcome: outcome}})
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.running, order.GetId())
	})
}

// finishOrders gives the orders under way a moment to report.
func (s *session) finishOrders(ctx context.Context) {
	const step, steps = 10 * time.Millisecond, 100
	for range steps {
		s.mu.Lock()
		idle := len(s.running) == 0
		s.mu.Unlock()
		if idle || ctx.Err() != nil {
			return
		}
		time.Sleep(step)
	}
}

func (s *session) execute(ctx context.Context, order *wire.Order) (*wire.DataResult, error) {
	switch body := order.GetBody().(type) {
	case *wire.Order_Data:
		return s.mover.Do(ctx, body.Data, s.progress(order.GetId()))
	case *wire.Order_Copy:
		sources := wire.Map(body.Copy.GetSources(), (*wire.Holder).Core)
		return nil, s.repairSession(body.Copy.GetAwaited()).Fetch(ctx, body.Copy.GetChunk().Core(), sources)
	case *wire.Order_Rebuild:
		r := body.Rebuild
		return nil, s.repairSession(r.GetAwaited()).Rebuild(ctx, core.Rebuild{
			Code: core.Code{Data: uint8(r.GetData()), Parity: uint8(r.GetParity())}, Shards: wire.Map(r.GetShards(), (*wire.Piece).Core), Lost: int(r.GetLost()),
		})
	case *wire.Order_Pull:
		return nil, s.pull(ctx, body.Pull)
	case *wire.Order_Verify:
		return nil, s.verify(ctx, body.Verify.Core())
	case *wire.Order_Delete:
		return nil, s.delete(ctx, wire.UnpackChunkIDs(body.Delete))
	}
	return nil, fault.New(fault.Unsupported, "the benefactor does not know this order; upgrade it")
}

// repairSession returns a session that keeps to the repair budget, unless a client waits for the chunk.
func (s *session) repairSession(awaited bool) chunkio.Session {
	if awaited {
		return s.chunks.Session(nil, "")
	}
	return s.chunks.Session(nil, "").ForRepair()
}

func (s *session) pull(ctx context.Context, p *wire.Pull) error {
	allowed, err := origin.ParsePrefixes(p.GetAllowed())
	if err != nil {
		return err
	}
	file := origin.Info{Origin: core.Origin{URL: p.GetUrl(), Tag: string(p.GetTag()), Ranged: p.GetRanged()}, Size: core.Bytes(p.GetSize())}
	to := s.chunks.Session(s.broker, core.Handle(p.GetHandle())).For(func() netip.Addr { return netip.Addr{} })
	return s.origins.Allowing(allowed).Pull(ctx, to, file, wire.Map(p.GetChunks(), (*wire.Chunk).Core))
}

func (s *session) progress(order uint64) func(core.Bytes) {
	var last atomic.Int64
	return func(n core.Bytes) {
		now, then := time.Now().UnixNano(), last.Load()
		if time.Duration(now-then).Abs() >= progressEvery && last.CompareAndSwap(then, now) {
			s.send(&wire.Report{Body: &wire.Report_Progress{Progress: &wire.Progress{Order: order, Bytes: int64(n)}}})
		}
	}
}

func (s *session) verify(ctx context.Context, c core.Chunk) error {
	hold, cancel := context.WithTimeout(ctx, verifyHold)
	defer cancel()
	sum, err := s.store.VerifyPaced(ctx, c.ID, func(n core.Bytes) { _ = s.Pace(hold, netip.Addr{}, n) })
	if err == nil && sum != c.Sum {
		err = fault.New(fault.Corrupt, "the replica is whole, but is not this chunk")
	}
	return err
}

func (s *session) delete(ctx context.Context, ids []core.ChunkID) error {
	defer s.sendHeartbeat() // with the space that is free now
	for _, id := range ids {
		if err := context.Cause(ctx); err != nil {
			return err
		}
		if err := s.store.Delete(id); err != nil {
			return err
		}
	}
	return nil
}
