package cluster

import (
	"context"
	"net/netip"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/origin"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/metadata/fleet"
)

const (
	outboxSize = 256
	// cancelledUploadWait is how long a cancelled upload may take to store what it has.
	cancelledUploadWait = 12 * time.Second
	// chunkOrderTime bounds a copy or a check of one chunk, however throttled.
	chunkOrderTime = time.Hour
)

// link is one benefactor's stream, as a fleet.Agent and a dtp.Benefactor.
type link struct {
	// ctx ends with the stream.
	ctx         context.Context
	end         context.CancelCauseFunc
	name, addr  string
	leads       func(context.Context) error
	sameMachine bool
	dataHost    netip.Addr
	outbox      chan *wire.Directive

	mu      sync.Mutex
	orders  uint64
	waiting map[uint64]*call
}

type call struct {
	outcome  chan *wire.Outcome
	progress func(core.Bytes)
}

func newLink(ctx context.Context, end context.CancelCauseFunc, hello *wire.Hello, leads func(context.Context) error) *link {
	dataHost, _ := netip.ParseAddr(hello.GetDataHost()) // with none, it takes no passive channel
	return &link{
		dataHost: dataHost, leads: leads, addr: hello.GetAddr(),
		ctx: ctx, end: end, name: hello.GetName() + " at " + hello.GetAddr(), sameMachine: wire.EndsOf(ctx).SameMachine(),
		outbox: make(chan *wire.Directive, outboxSize), waiting: map[uint64]*call{},
	}
}

func (l *link) String() string       { return l.name }
func (l *link) Addr() string         { return l.addr }
func (l *link) DataHost() netip.Addr { return l.dataHost }
func (l *link) SameMachine() bool    { return l.sameMachine }

func (l *link) write(stream wire.Cluster_AttendServer) error {
	for {
		select {
		case <-l.ctx.Done():
			return context.Cause(l.ctx)
		case directive := <-l.outbox:
			if err := stream.Send(directive); err != nil {
				return err
			}
		}
	}
}

// post waits while the outbox is full. A benefactor that reads nothing goes
// offline, which ends the wait.
func (l *link) post(directive *wire.Directive) {
	select {
	case l.outbox <- directive:
	case <-l.ctx.Done():
	}
}

func (l *link) handleReport(report *wire.Report, presence *fleet.Connection, pulse func() *wire.Pulse) {
	switch body := report.GetBody().(type) {
	case *wire.Report_Heartbeat:
		presence.Heartbeat(heartbeat(body.Heartbeat))
		select {
		case l.outbox <- &wire.Directive{Body: &wire.Directive_Pulse{Pulse: pulse()}}:
		default:
		}
	case *wire.Report_Inventory:
		presence.Inventory(wire.UnpackChunkIDs(body.Inventory.GetChunks()), body.Inventory.GetLast())
	case *wire.Report_Progress:
		if c := l.find(body.Progress.GetOrder(), false); c != nil && c.progress != nil {
			c.progress(core.Bytes(body.Progress.GetBytes()))
		}
	case *wire.Report_Outcome:
		if c := l.find(body.Outcome.GetOrder(), true); c != nil {
			c.outcome <- body.Outcome
		}
	}
}

func (l *link) find(order uint64, remove bool) *call {
	l.mu.Lock()
	defer l.mu.Unlock()
	c := l.waiting[order]
	if remove {
		delete(l.waiting, order)
	}
	return c
}

// sendOrder sends an order and waits for its outcome. If ctx ends it cancels the
// order, and waits at most linger more.
func (l *link) sendOrder(ctx context.Context, order *wire.Order, progress func(core.Bytes), linger time.Duration) (*wire.DataResult, error) {
	c := &call{outcome: make(chan *wire.Outcome, 1), progress: progress}
	l.mu.Lock()
	l.orders++
	id := l.orders
	l.waiting[id] = c
	l.mu.Unlock()
	defer l.find(id, true)
	order.Id = id
	l.post(&wire.Directive{Body: &wire.Directive_Order{Order: order}})
	var gaveUp <-chan time.Time
	for cancelled := ctx.Done(); ; {
		select {
		case outcome := <-c.outcome:
			return outcome.GetData(), outcome.GetFault().Err()
		case <-l.ctx.Done():
			if len(c.outcome) == 0 {
				return nil, fault.New(fault.Unavailable, "benefactor %s went offline; try again", l.name)
			}
		case <-cancelled:
			l.post(&wire.Directive{Body: &wire.Directive_Cancel{Cancel: id}})
			cancelled, gaveUp = nil, time.After(linger)
		case <-gaveUp:
			return nil, context.Cause(ctx)
		}
	}
}

func (l *link) Do(ctx context.Context, order *wire.DataOrder, progress func(core.Bytes)) (*wire.DataResult, error) {
	var linger time.Duration
	if order.GetReceive() != nil {
		linger = cancelledUploadWait
	}
	return l.sendOrder(ctx, &wire.Order{Body: &wire.Order_Data{Data: order}}, progress, linger)
}

func (l *link) sendChunkOrder(ctx context.Context, order *wire.Order) error {
	ctx, cancel := context.WithTimeout(ctx, chunkOrderTime)
	defer cancel()
	_, err := l.sendOrder(ctx, order, nil, 0)
	return err
}

func (l *link) Copy(ctx context.Context, c core.Chunk, sources []core.Holder, awaited bool) error {
	order := &wire.Copy{Chunk: wire.FromStored(c), Sources: wire.Map(sources, wire.FromHolder), Awaited: awaited}
	return l.sendChunkOrder(ctx, &wire.Order{Body: &wire.Order_Copy{Copy: order}})
}

func (l *link) Verify(ctx context.Context, c core.Chunk) error {
	return l.sendChunkOrder(ctx, &wire.Order{Body: &wire.Order_Verify{Verify: wire.FromStored(c)}})
}

func (l *link) Rebuild(ctx context.Context, r core.Rebuild, awaited bool) error {
	order := &wire.Rebuild{Data: uint32(r.Code.Data), Parity: uint32(r.Code.Parity), Shards: wire.Map(r.Shards, wire.FromPiece), Lost: uint32(r.Lost), Awaited: awaited}
	return l.sendChunkOrder(ctx, &wire.Order{Body: &wire.Order_Rebuild{Rebuild: order}})
}

// Pull has no time limit, since the benefactor gives up on an origin that stalls.
func (l *link) Pull(ctx context.Context, p fleet.PullOrder) error {
	if !l.sameMachine && origin.IsLoopback(p.Delegation.URL) {
		return fault.New(fault.Unsupported, "the origin is on the server's loopback")
	}
	_, err := l.sendOrder(ctx, &wire.Order{Body: &wire.Order_Pull{Pull: &wire.Pull{
		Handle: string(p.Handle), Url: p.Delegation.URL, Allowed: p.Delegation.Allowed,
		Tag: []byte(p.File.Tag), Ranged: p.File.Ranged, Size: int64(p.File.Size), Chunks: wire.Map(p.Chunks, wire.FromStored),
	}}}, nil, 0)
	return err
}

// Delete has no time limit: until it is acknowledged or the stream ends, the
// deletion may still happen.
func (l *link) Delete(ctx context.Context, ids []core.ChunkID) error {
	if err := l.leads(ctx); err != nil {
		return err
	}
	_, err := l.sendOrder(ctx, &wire.Order{Body: &wire.Order_Delete{Delete: wire.PackChunkIDs(ids)}}, nil, 0)
	return err
}
