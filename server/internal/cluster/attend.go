package cluster

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/metadata/fleet"
	"github.com/gleaner-grid/gleaner/metadata/registry"
)

// beatsPerTimeout is how many heartbeats fall within the silence that is allowed.
const beatsPerTimeout = 4

// Attend implements wire.ClusterServer.
func (s *Server) Attend(stream wire.Cluster_AttendServer) error {
	id, err := caller(stream.Context())
	if err != nil {
		return wire.ToStatus(err)
	}
	ctx, end := context.WithCancelCause(stream.Context())
	defer end(nil)
	// Reads and writes of a stream end only when this function returns, so they
	// are on goroutines that it does not wait for. Serve does.
	s.streams.Go(func() { end(s.attend(ctx, end, stream, id)) })
	<-ctx.Done()
	return wire.ToStatus(context.Cause(ctx))
}

func (s *Server) attend(ctx context.Context, end context.CancelCauseFunc, stream wire.Cluster_AttendServer, id core.NodeID) (err error) {
	silence := time.AfterFunc(s.opts.OfflineAfter, func() {
		end(fault.New(fault.Unavailable, "no heartbeat for %s", s.opts.OfflineAfter))
	})
	defer silence.Stop()
	first, err := stream.Recv()
	if err != nil {
		return err
	}
	hello := first.GetHello()
	node, err := s.register(ctx, id, hello)
	if err != nil {
		return err
	}
	if mark := hello.GetMark(); len(mark.GetEra()) == len(core.Era{}) {
		// The benefactor replaces its mark with the one in the welcome, so its own is recorded first.
		seen := core.Mark{Era: core.Era(mark.GetEra()), Change: core.Change(mark.GetChange())}
		if err := s.opts.Metadata.RecordWitness(ctx, "benefactor "+hello.GetName(), seen); err != nil {
			return err
		}
	}
	l, last := newLink(ctx, end, hello, s.opts.Leads), hello.GetHeartbeat()
	presence, err := s.opts.Metadata.Connect(fleet.Hello{
		ID: id, Name: hello.GetName(), Addr: hello.GetAddr(), Domain: hello.GetDomain(), Draining: node.Draining, Heartbeat: heartbeat(last),
	}, l)
	if err != nil {
		return err
	}
	s.setLink(id, l)
	defer func() {
		end(err)
		s.setLink(id, nil)
		presence.Close(context.Cause(ctx))
		s.opts.Offline(id)
		if last.GetWithdrawing() && last.GetUsed() == 0 {
			_ = s.opts.Metadata.Forget(context.WithoutCancel(ctx), id) // or else it shows as offline
		}
	}()
	welcome := &wire.Welcome{
		TicketKey: presence.TicketKey(), ChunkTls: true, ClearChunks: string(s.opts.ClearChunks), Pulse: s.pulse(),
		HeartbeatMillis: s.heartbeatEvery().Milliseconds(),
	}
	if err := stream.Send(&wire.Directive{Body: &wire.Directive_Welcome{Welcome: welcome}}); err != nil {
		return err
	}
	s.streams.Go(func() { end(l.write(stream)) })
	for {
		silence.Reset(s.opts.OfflineAfter)
		report, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return fault.New(fault.Unavailable, "it was stopped")
		} else if err != nil {
			return fault.New(fault.Unavailable, "the connection was lost")
		}
		silence.Stop() // the time spent handling a report must not count as silence
		last = cmp.Or(report.GetHeartbeat(), last)
		l.handleReport(report, presence, s.pulse)
	}
}

func (s *Server) register(ctx context.Context, id core.NodeID, hello *wire.Hello) (node registry.Node, err error) {
	if p := hello.GetProtocol(); p < 1 || p > wire.Protocol {
		return node, fault.New(fault.Unsupported, "the benefactor speaks protocol %d and the server up to %d; upgrade the server first", p, wire.Protocol)
	}
	if _, _, err := net.SplitHostPort(hello.GetAddr()); err != nil {
		return node, fault.Wrap(fault.Invalid, err, "the benefactor's address is malformed")
	}
	node, err = s.opts.Registry.Node(ctx, id)
	switch {
	case fault.Is(err, fault.NotFound):
		node = registry.Node{ID: id, Name: hello.GetName(), Joined: time.Now().UTC()}
		return node, s.opts.Registry.PutNode(ctx, node)
	case node.Revoked:
		return node, errRevoked()
	case err != nil || (node.Name == hello.GetName() && !node.MayRejoin):
		return node, err
	}
	return node, s.opts.Registry.UpdateNode(ctx, id, func(n *registry.Node) { n.Name, n.MayRejoin = hello.GetName(), false })
}

func (s *Server) setLink(id core.NodeID, l *link) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.links[id] = l
	if l == nil {
		delete(s.links, id)
	}
}

// heartbeatEvery is short where a benefactor that hears no answer has another server to turn to.
func (s *Server) heartbeatEvery() time.Duration {
	if s.opts.HasStandbys {
		return min(750*time.Millisecond, s.opts.OfflineAfter/beatsPerTimeout)
	}
	return s.opts.OfflineAfter / beatsPerTimeout
}

func (s *Server) pulse() *wire.Pulse {
	p := &wire.Pulse{UnixMillis: time.Now().UnixMilli(), RepairRate: int64(s.opts.Budgets().Repair), Servers: s.opts.Servers()}
	if mark, sound := s.opts.Metadata.Mark(); sound {
		p.Mark = &wire.Mark{Era: mark.Era[:], Change: uint64(mark.Change)}
	}
	return p
}

func heartbeat(h *wire.Heartbeat) fleet.Heartbeat {
	return fleet.Heartbeat{
		Space: core.Bytes(h.GetSpace()), Used: core.Bytes(h.GetUsed()), Free: core.Bytes(h.GetFree()), Excess: core.Bytes(h.GetExcess()),
		Leaving: h.GetLeaving(), Withdrawing: h.GetWithdrawing(), Throttled: h.GetThrottled(),
	}
}
