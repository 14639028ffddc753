package remote

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
)

const closeTime = 2 * time.Second

// endpoint is a benefactor's share of a data channel. One whose front end goes is closed.
type endpoint struct {
	node core.NodeID
	id   uint64
}

func (s *Server) Receivers(ctx context.Context, r *wire.ReceiversRequest) (*wire.Shares, error) {
	return serve(ctx, s, func(*frontEnd) (*wire.Shares, error) {
		return &wire.Shares{Shares: wire.Map(s.opts.Receivers(r.GetStriped()), func(id core.NodeID) *wire.Share { return &wire.Share{Node: id[:]} })}, nil
	})
}

func (s *Server) Encrypts(ctx context.Context, _ *wire.Done) (*wire.Verdict, error) {
	return serve(ctx, s, func(*frontEnd) (*wire.Verdict, error) { return &wire.Verdict{Yes: s.opts.Encrypts()}, nil })
}

func (s *Server) Order(stream wire.Leader_OrderServer) error {
	f, err := s.caller(stream.Context())
	if err != nil {
		return wire.ToStatus(err)
	}
	request, err := stream.Recv()
	if err != nil {
		return err
	}
	order, e := request.GetOrder(), endpoint{wire.NodeID(request.GetNode()), request.GetOrder().GetEndpoint()}
	benefactor := s.opts.Reach(e.node)
	if benefactor == nil {
		return wire.ToStatus(fault.New(fault.Unavailable, "a benefactor went offline; try again"))
	}
	ctx, cancel := context.WithCancel(stream.Context())
	defer cancel()
	defer context.AfterFunc(f.ctx, cancel)()
	go func() { // it ends with the stream
		_, _ = stream.Recv()
		cancel()
	}()
	// Progress comes on the benefactor's stream, which must not wait for this one.
	var moved atomic.Int64
	progressed, finished := make(chan struct{}, 1), make(chan *wire.Outcome, 1)
	go func() {
		result, err := benefactor.Do(ctx, order, func(n core.Bytes) {
			moved.Store(int64(n))
			select {
			case progressed <- struct{}{}:
			default:
			}
		})
		s.noteEndpoint(f, e, order, err)
		finished <- &wire.Outcome{Data: result, Fault: wire.FromError(err)}
	}()
	for {
		select {
		case <-progressed:
			_ = stream.Send(&wire.Report{Body: &wire.Report_Progress{Progress: &wire.Progress{Bytes: moved.Load()}}}) // a failure ends ctx
		case outcome := <-finished:
			return stream.Send(&wire.Report{Body: &wire.Report_Outcome{Outcome: outcome}})
		}
	}
}

// noteEndpoint keeps track of the endpoints that a front end has open, and closes one that nobody owns.
func (s *Server) noteEndpoint(f *frontEnd, e endpoint, order *wire.DataOrder, err error) {
	opening := order.GetListen() != nil || order.GetConnect() != nil
	f.mu.Lock()
	orphan := opening && (f.endpoints == nil || err != nil)
	if opening && !orphan {
		f.endpoints[e] = struct{}{}
	} else if order.GetClose() != nil || order.GetEnd().GetClose() {
		delete(f.endpoints, e)
	}
	f.mu.Unlock()
	if orphan {
		s.closeEndpoint(e)
	}
}

func (s *Server) closeEndpoint(e endpoint) {
	ctx, cancel := context.WithTimeout(context.Background(), closeTime)
	defer cancel()
	if benefactor := s.opts.Reach(e.node); benefactor != nil {
		_, _ = benefactor.Do(ctx, &wire.DataOrder{Endpoint: e.id, Body: &wire.DataOrder_Close{Close: &wire.Close{}}}, nil) // or its stream is ending
	}
}
