package chunkio

import (
	"context"
	"io"
	"net/netip"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

// Throttle is told once of each byte of a chunk that crosses the network. It may
// delay it, for much less than the stall time-outs.
type Throttle interface {
	// Pace is told whom the bytes move for; the zero address is anyone.
	Pace(ctx context.Context, peer netip.Addr, n core.Bytes) error
}

// Limits slow a benefactor down. The zero value sets none.
type Limits struct {
	Throttle Throttle
	// RepairIn and RepairOut are the budgets for fetching and serving repairs.
	RepairIn, RepairOut *pace.Limiter
}

func (l Limits) pace(ctx context.Context, peer netip.Addr, n core.Bytes) error {
	if l.Throttle == nil {
		return nil
	}
	return l.Throttle.Pace(ctx, peer, n)
}

// ForRepair returns a session whose reads keep to the repair budget, both here
// and at the benefactors that serve them.
func (s Session) ForRepair() Session {
	s.repair = true
	return s
}

// For returns a session that works for a client, whose address may become
// known only once it connects. What Copy writes and what a Writer takes then
// count as traffic with that client.
func (s Session) For(client func() netip.Addr) Session {
	s.peer = client
	return s
}

// paceHolder throttles traffic with another benefactor.
func (s Session) paceHolder(ctx context.Context, h core.Holder, n int) error {
	if s.peer != nil || s.client.Limits.Throttle == nil {
		return s.paceClient(ctx, n)
	}
	return s.client.Limits.pace(ctx, hostOf(h.Addr), core.Bytes(n))
}

func (s Session) paceClient(ctx context.Context, n int) error {
	if s.peer == nil || s.client.Limits.Throttle == nil {
		return nil
	}
	return s.client.Limits.pace(ctx, s.peer(), core.Bytes(n))
}

// clientWriter throttles what is sent to a client.
func (s Session) clientWriter(ctx context.Context, w io.Writer) io.Writer {
	return writerFunc(func(p []byte) (int, error) {
		if err := s.paceClient(ctx, len(p)); err != nil {
			return 0, err
		}
		return w.Write(p)
	})
}

// hostOf returns the zero address for a host that is given by name.
func hostOf(addr string) netip.Addr {
	parsed, _ := netip.ParseAddrPort(addr)
	return parsed.Addr()
}

type writerFunc func(p []byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }
