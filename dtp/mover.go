package dtp

import (
	"context"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/gleaner-grid/gleaner/dtp/internal/endpoint"
	"github.com/gleaner-grid/gleaner/internal/chunk/chunkio"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
)

// maxEndpoints bounds the sessions that one mover takes part in.
const maxEndpoints = 1 << 20

// Executor carries out orders: a Mover, here or at the end of a benefactor's
// stream. progress, which may be nil, is told the bytes moved so far.
type Executor interface {
	Do(ctx context.Context, order *wire.DataOrder, progress func(core.Bytes)) (*wire.DataResult, error)
}

// MoverOptions configure a Mover.
type MoverOptions struct {
	Chunks *chunkio.Client
	Broker core.Broker
	// Local is the address for data connections where an order names none.
	Local netip.Addr
	Ports core.PortRange
	// Keyring signs handshakes with the user's key, which the mover does not have.
	Keyring wire.Keyring
}

// Mover owns the data connections of one process.
type Mover struct {
	opts  MoverOptions
	moved atomic.Int64

	mu        sync.Mutex
	endpoints map[uint64]*trackedEndpoint
	leaving   bool
	// changed is closed and replaced when an endpoint falls idle or ends.
	changed chan struct{}
}

type trackedEndpoint struct {
	*endpoint.Endpoint
	orders int
	// midTransfer is set from a connection or a first byte until the End.
	midTransfer bool
	retired     bool
}

// NewMover returns a mover with no connections.
func NewMover(o MoverOptions) *Mover {
	return &Mover{opts: o, endpoints: map[uint64]*trackedEndpoint{}, changed: make(chan struct{})}
}

// Moved counts the file bytes that have gone to or come from clients.
func (m *Mover) Moved() core.Bytes { return core.Bytes(m.moved.Load()) }

// Do implements Executor. An order that fails or is cancelled ends its endpoint.
func (m *Mover) Do(ctx context.Context, order *wire.DataOrder, progress func(core.Bytes)) (*wire.DataResult, error) {
	result := &wire.DataResult{}
	if order.GetClose() != nil {
		m.remove(order.GetEndpoint())
		return result, nil
	}
	err := m.use(ctx, order, result, func(e *endpoint.Endpoint) error { return m.execute(ctx, e, order, result, progress) })
	return result, err
}

// use runs work on the order's endpoint, unless that has been retired.
func (m *Mover) use(ctx context.Context, order *wire.DataOrder, result *wire.DataResult, work func(*endpoint.Endpoint) error) error {
	h, err := m.acquire(order)
	if h == nil {
		result.Leaving, result.Retired = err == nil, err == nil
		return err
	}
	stop := context.AfterFunc(ctx, h.Abort)
	err = work(h.Endpoint)
	if !stop() && !fault.Is(err, fault.NoConnection) {
		err = context.Cause(ctx)
	}
	if err != nil {
		h.Abort()
	} else if order.GetEnd().GetClose() {
		h.Close() // its port, if it has one
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	h.orders--
	h.midTransfer = err == nil && order.GetEnd() == nil && order.GetSend().GetThen() == nil && order.GetReceive() == nil
	result.Leaving = m.leaving
	if err != nil || order.GetEnd().GetClose() {
		delete(m.endpoints, order.GetEndpoint())
	}
	m.signalChange()
	return err
}

func (m *Mover) acquire(order *wire.DataOrder) (*trackedEndpoint, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	h := m.endpoints[order.GetEndpoint()]
	switch opening := order.GetListen() != nil || order.GetConnect() != nil; {
	case opening && (h != nil || m.leaving || len(m.endpoints) >= maxEndpoints):
		return nil, fault.New(fault.NoConnection, "the benefactor takes no new connections")
	case opening:
		h = &trackedEndpoint{Endpoint: endpoint.New()}
		m.endpoints[order.GetEndpoint()] = h
	case h == nil:
		return nil, fault.New(fault.Interrupted, "the data connections were lost")
	case h.retired:
		return nil, nil
	}
	h.orders++
	return h, nil
}

func (m *Mover) signalChange() {
	if m.leaving {
		close(m.changed)
		m.changed = make(chan struct{})
	}
}

func (m *Mover) remove(id uint64) {
	m.mu.Lock()
	h := m.endpoints[id]
	delete(m.endpoints, id)
	busy := h != nil && (h.orders > 0 || h.midTransfer)
	m.signalChange()
	m.mu.Unlock()
	if busy {
		h.Abort()
	} else if h != nil {
		h.Close()
	}
}

// Reset ends every endpoint, for when their front end is lost.
func (m *Mover) Reset() {
	m.mu.Lock()
	ids := slices.Collect(maps.Keys(m.endpoints))
	m.mu.Unlock()
	for _, id := range ids {
		m.remove(id)
	}
}

// Drain refuses new connections, lets transfers finish or be handed over, and
// closes idle connections cleanly. It returns when none is left, or ctx ends.
func (m *Mover) Drain(ctx context.Context) {
	for ctx.Err() == nil {
		m.mu.Lock()
		m.leaving = true
		var idle []*trackedEndpoint
		busy, changed := false, m.changed
		for _, h := range m.endpoints {
			if h.orders > 0 || h.midTransfer {
				busy = true
			} else if !h.retired {
				h.retired, idle = true, append(idle, h)
			}
		}
		m.mu.Unlock()
		for _, h := range idle {
			stop := context.AfterFunc(ctx, h.Abort)
			h.Retire()
			stop()
		}
		if !busy {
			return
		}
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
}
