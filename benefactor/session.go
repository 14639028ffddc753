package benefactor

import (
	"cmp"
	"context"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gleaner-grid/gleaner/benefactor/governor"
	"github.com/gleaner-grid/gleaner/conf"
	"github.com/gleaner-grid/gleaner/internal/chunk/chunkio"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/origin"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/security/ticket"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

const (
	welcomeTimeout = 30 * time.Second
	// missedPulses is how many heartbeats may go unanswered.
	missedPulses   = 6
	inventoryBatch = 4096
	inventoryEvery = time.Hour
	// drainTime bounds how long a stopping benefactor waits for its transfers.
	drainTime = 30 * time.Second
)

// session is one connection to the server, and all that ends with it.
type session struct {
	*Benefactor
	stream  wire.Cluster_AttendClient
	welcome *wire.Welcome
	chunks  *chunkio.Client
	broker  core.Broker
	origins *origin.Client
	mover   Mover
	end     context.CancelCauseFunc
	workers sync.WaitGroup
	sending sync.Mutex
	leaving atomic.Bool
	// lastHeartbeat is the last one sent.
	lastHeartbeat atomic.Pointer[wire.Heartbeat]
	// pulse is the server's clock, as of its last answer to a heartbeat.
	pulse atomic.Pointer[pulse]

	mu      sync.Mutex
	running map[uint64]context.CancelFunc
}

type pulse struct{ server, local time.Time }

// runSession connects to the server and serves until the connection is lost or
// stop ends. When stop ends, transfers get time to finish.
func (b *Benefactor) runSession(stop context.Context) (welcomed bool, err error) {
	if err := b.store.Check(); err != nil {
		return false, err
	}
	if err := b.renewIfDue(stop, time.Now()); err != nil {
		return false, err
	}
	clientTLS, err := b.current().Credential.ClientTLS()
	if err != nil {
		return false, err
	}
	conn, err := wire.Dial(stop, b.current().Servers, clientTLS)
	if err != nil {
		return false, err
	}
	defer conn.Close()
	socket, addr, err := b.listen(conn.Local())
	if err != nil {
		return false, err
	}
	defer socket.Close()

	ctx, end := context.WithCancelCause(context.WithoutCancel(stop))
	defer end(nil)
	s := &session{Benefactor: b, end: end, running: map[uint64]context.CancelFunc{}}
	if err := s.sayHello(ctx, stop, conn, addr); err != nil {
		return false, err
	}
	b.opts.Log.Info().Str("name", b.state.Name).Stringer("addr", addr).Int("chunks", b.store.Usage().Chunks).Msg("online")
	b.online.Store(true)
	defer b.online.Store(false)
	return true, s.serve(ctx, stop, conn, socket, addr.Addr())
}

func (s *session) sayHello(ctx, stop context.Context, conn *wire.Conn, addr netip.AddrPort) (err error) {
	giveUp := func() { s.end(fault.New(fault.Unavailable, "the server did not answer")) }
	defer time.AfterFunc(welcomeTimeout, giveUp).Stop()
	defer context.AfterFunc(stop, giveUp)()
	if s.stream, err = wire.NewClusterClient(conn).Attend(ctx); err != nil {
		return wire.FromStatus(err)
	}
	hello := &wire.Hello{Protocol: wire.Protocol, Name: s.state.Name, Addr: conf.WithPort(s.state.Advertise, addr), Heartbeat: s.heartbeat()}
	hello.Domain, hello.Mark = s.state.Domain, s.marks.show()
	s.lastHeartbeat.Store(hello.Heartbeat)
	dataHost, _, _ := net.SplitHostPort(hello.Addr)
	resolved, err := conf.Resolve(ctx, cmp.Or(s.state.DataAdvertise, dataHost))
	if err != nil {
		return err
	}
	hello.DataHost = resolved.String()
	s.send(&wire.Report{Body: &wire.Report_Hello{Hello: hello}})
	first, err := s.stream.Recv()
	if err != nil {
		return wire.FromStatus(err)
	}
	s.welcome = first.GetWelcome()
	if s.welcome.GetHeartbeatMillis() <= 0 {
		return fault.New(fault.Unavailable, "the server's first message is no welcome")
	}
	s.takePulse(s.welcome.GetPulse())
	return nil
}

func (s *session) serve(ctx, stop context.Context, conn *wire.Conn, socket net.Listener, local netip.Addr) error {
	serverTLS, err := s.listenerTLS()
	if err != nil {
		return err
	}
	limits := chunkio.Limits{RepairIn: &s.repairIn, RepairOut: &s.repairOut}
	if s.governor != nil {
		limits.Throttle = s
	}
	s.chunks = chunkio.NewClient(chunkio.Options{
		Self: s.ID(), Local: s.store, Authority: serverTLS.ClientCAs, Pool: s.pool, Limits: limits,
	})
	defer s.chunks.Close()
	s.broker, s.origins = wire.RemoteBroker{Client: wire.NewBrokerClient(conn)}, origin.New(nil, nil)
	defer s.origins.Close()
	s.mover = s.opts.NewMover(MoverDeps{
		Chunks: s.chunks, Local: local, Ports: s.state.DataPorts,
		Broker: s.broker, Keyring: wire.RemoteKeyring{Client: wire.NewKeyringClient(conn)},
	})
	// No order of this session may still run when the next session sends its inventory.
	defer s.mover.Reset()
	defer s.workers.Wait()
	s.workers.Go(func() { chunkio.Serve(ctx, socket, s.clear().Guard(limits.Handler(s.store, s.admit)), serverTLS) })
	s.workers.Go(func() { s.heartbeatLoop(ctx) })
	s.workers.Go(func() { s.keepRenewed(ctx) })
	s.workers.Go(func() { s.stopWhenAsked(ctx, stop) })
	s.end(s.receiveDirectives(ctx))
	return context.Cause(ctx)
}

// send ignores errors: receiveDirectives reports a broken stream, with the server's reason.
func (s *session) send(r *wire.Report) {
	s.sending.Lock()
	defer s.sending.Unlock()
	_ = s.stream.Send(r)
}

func (s *session) takePulse(p *wire.Pulse) {
	s.pulse.Store(&pulse{server: time.UnixMilli(p.GetUnixMillis()), local: time.Now()})
	s.marks.update(s.state.Fingerprint, p.GetMark())
	s.addServers(p.GetServers())
	s.repairIn.Set(core.Rate(p.GetRepairRate()))
	s.repairOut.Set(core.Rate(p.GetRepairRate()))
}

// clear returns where the server allows clients' chunks to travel without TLS.
func (s *session) clear() chunkio.Clear {
	if !s.welcome.GetChunkTls() { // an older server, which itself sends in clear
		return chunkio.ClearAnywhere
	}
	return chunkio.Clear(s.welcome.GetClearChunks())
}

func (s *session) admit(t core.Ticket, op ticket.Op, c core.Chunk, _ bool) error {
	p := s.pulse.Load()
	return ticket.Key(s.welcome.GetTicketKey()).Check(t, op, c, p.server.Add(time.Since(p.local)))
}

func (s *session) heartbeat() *wire.Heartbeat {
	usage := s.store.Usage()
	return &wire.Heartbeat{
		Space: int64(usage.Space), Used: int64(usage.Used), Free: int64(usage.Free), Excess: int64(usage.Excess),
		Leaving: s.leaving.Load(), Withdrawing: s.wishes.Load().Withdrawing, Throttled: s.governor.Reason() != governor.None,
	}
}

// sendHeartbeat measures under the lock, so that heartbeats arrive in the order
// measured. A stale Excess would make the server move more replicas than need be.
func (s *session) sendHeartbeat() {
	s.sending.Lock()
	defer s.sending.Unlock()
	s.lastHeartbeat.Store(s.heartbeat())
	_ = s.stream.Send(&wire.Report{Body: &wire.Report_Heartbeat{Heartbeat: s.lastHeartbeat.Load()}})
}

// sendHeartbeatIfChanged sends a heartbeat early if something has changed that the server must act on.
func (s *session) sendHeartbeatIfChanged() {
	lastHeartbeat, now := s.lastHeartbeat.Load(), s.heartbeat()
	if now.Space != lastHeartbeat.Space || now.Excess != lastHeartbeat.Excess || now.Throttled != lastHeartbeat.Throttled || now.Withdrawing != lastHeartbeat.Withdrawing {
		s.sendHeartbeat()
	}
}

func (s *session) sendInventory() {
	for ids := range slices.Chunk(s.store.Inventory(), inventoryBatch) {
		s.send(&wire.Report{Body: &wire.Report_Inventory{Inventory: &wire.Inventory{Chunks: wire.PackChunkIDs(ids)}}})
	}
	s.send(&wire.Report{Body: &wire.Report_Inventory{Inventory: &wire.Inventory{Last: true}}})
}

// heartbeatLoop sends heartbeats and inventories. It ends the session if the disk or the server is gone.
func (s *session) heartbeatLoop(ctx context.Context) {
	s.sendInventory()
	interval := time.Duration(s.welcome.GetHeartbeatMillis()) * time.Millisecond
	heartbeats, inventories := time.NewTicker(interval), time.NewTicker(inventoryEvery)
	defer heartbeats.Stop()
	defer inventories.Stop()
	last, missed := s.pulse.Load(), 0
	for {
		select {
		case <-ctx.Done():
			return
		case <-inventories.C:
			s.sendInventory()
		case <-heartbeats.C:
			missed++
			if s.pulse.Load() != last {
				last, missed = s.pulse.Load(), 0
			}
			if err := s.store.Check(); err != nil {
				s.end(err)
			} else if missed > missedPulses {
				s.end(fault.New(fault.Unavailable, "the server has stopped answering"))
			}
			s.sendHeartbeat()
		}
	}
}

// stopWhenAsked reports changes to the server until the benefactor is stopped,
// paused or withdrawn. It then drains its transfers and ends the session.
func (s *session) stopWhenAsked(ctx, stop context.Context) {
	for stop.Err() == nil && !s.wishes.Load().Paused && !s.withdrawn() {
		select {
		case <-ctx.Done():
			return
		case <-stop.Done():
		case <-s.wake:
			s.sendHeartbeatIfChanged()
		}
	}
	s.leaving.Store(true)
	s.sendHeartbeat()
	ctx, cancel := context.WithTimeout(ctx, drainTime)
	defer cancel()
	s.mover.Drain(ctx)
	// The server ends the stream once it has read every outcome.
	s.finishOrders(ctx)
	s.sending.Lock()
	_ = s.stream.CloseSend()
	s.sending.Unlock()
	pace.Sleep(ctx, time.Second)
	s.end(nil)
}
