package main

import (
	"context"
	"crypto/tls"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// These are as in a real benefactor.
const (
	inventoryBatch     = 4096
	minRetry, maxRetry = 100 * time.Millisecond, 2 * time.Second
)

// swarm is simulated benefactors. Each joins, connects, lists its replicas and
// beats as a real one does, but holds no data and reports every order done.
type swarm struct {
	servers []string
	// addr is where they all claim to serve chunks. Nothing listens there.
	addr           string
	members        []*simulated
	copies, others atomic.Int64
}

type simulated struct {
	name      string
	tls       *tls.Config
	inventory []core.ChunkID
	stop      func()
}

func joinSwarm(b *testbed.Bed, s *testbed.Server, count int) *swarm {
	token, err := identity.ParseToken(s.Token())
	b.Must(err)
	conn, err := wire.Dial(b.Context(), token.Addrs, identity.FingerprintTLS(token.Fingerprint))
	b.Must(err)
	defer conn.Close()
	w := &swarm{servers: token.Addrs, addr: b.Addr()}
	for range count {
		key, public, err := identity.NewKey()
		b.Must(err)
		id := core.NewNodeID()
		reply, err := wire.NewClusterClient(conn).Join(b.Context(), &wire.JoinRequest{Secret: token.Secret, PublicKey: public, Node: id[:]})
		b.Must(err)
		config, err := identity.Credential{
			Cluster: core.ClusterID(reply.GetCluster()), Node: id, Key: key, Cert: reply.GetCertificate(), CA: reply.GetAuthority(),
		}.ClientTLS()
		b.Must(err)
		w.members = append(w.members, &simulated{name: id.String(), tls: config, stop: func() {}})
	}
	b.Cleanup(w.stop)
	return w
}

func (w *swarm) start(ctx context.Context) {
	for _, m := range w.members {
		ctx, cancel := context.WithCancel(ctx)
		var running sync.WaitGroup
		running.Go(func() { w.stayOnline(ctx, m) })
		m.stop = func() { cancel(); running.Wait() }
	}
}

func (w *swarm) stop() {
	for _, m := range w.members {
		m.stop()
	}
}

func (w *swarm) stayOnline(ctx context.Context, m *simulated) {
	for pause := minRetry; ctx.Err() == nil; pause = min(maxRetry, 2*pause) {
		if w.attend(ctx, m) {
			pause = minRetry
		}
		select {
		case <-ctx.Done():
		case <-time.After(pause/2 + rand.N(pause/2)):
		}
	}
}

func (w *swarm) attend(ctx context.Context, m *simulated) (welcomed bool) {
	conn, err := wire.Dial(ctx, w.servers, m.tls)
	if err != nil {
		return false
	}
	defer conn.Close()
	stream, err := wire.NewClusterClient(conn).Attend(ctx)
	if err != nil {
		return false
	}
	var sending sync.Mutex
	send := func(r *wire.Report) {
		sending.Lock()
		defer sending.Unlock()
		_ = stream.Send(r) // Recv meets the same failure
	}
	used := int64(len(m.inventory)) * int64(filledSize)
	state := &wire.Heartbeat{Space: int64(core.TiB), Used: used, Free: int64(core.TiB) - used}
	send(&wire.Report{Body: &wire.Report_Hello{Hello: &wire.Hello{Protocol: wire.Protocol, Name: m.name, Addr: w.addr, Heartbeat: state}}})
	first, err := stream.Recv()
	if err != nil {
		return false
	}
	for ids := range slices.Chunk(m.inventory, inventoryBatch) {
		send(&wire.Report{Body: &wire.Report_Inventory{Inventory: &wire.Inventory{Chunks: wire.PackChunkIDs(ids)}}})
	}
	send(&wire.Report{Body: &wire.Report_Inventory{Inventory: &wire.Inventory{Last: true}}})

	var heart sync.WaitGroup
	defer heart.Wait()
	heart.Go(func() {
		for beats := time.Tick(time.Duration(first.GetWelcome().GetHeartbeatMillis()) * time.Millisecond); ; {
			select {
			case <-stream.Context().Done():
				return
			case <-beats:
				send(&wire.Report{Body: &wire.Report_Heartbeat{Heartbeat: state}})
			}
		}
	})
	for directive, err := stream.Recv(); err == nil; directive, err = stream.Recv() {
		order := directive.GetOrder()
		if order == nil {
			continue
		}
		if wanted := order.GetCopy(); wanted != nil {
			m.inventory = append(m.inventory, wanted.GetChunk().Core().ID)
			w.copies.Add(1)
		} else {
			w.others.Add(1)
		}
		send(&wire.Report{Body: &wire.Report_Outcome{Outcome: &wire.Outcome{Order: order.GetId()}}})
	}
	return true
}
