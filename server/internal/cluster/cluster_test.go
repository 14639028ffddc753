package cluster

import (
	"context"
	"crypto/tls"
	"net"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
	"github.com/gleaner-grid/gleaner/metadata"
	"github.com/gleaner-grid/gleaner/metadata/kv/bolt"
	"github.com/gleaner-grid/gleaner/metadata/registry"
)

// rig is a Server on loopback, with real metadata. The tests play the benefactors.
type rig struct {
	*Server
	t       *testing.T
	ctx     context.Context
	addr    string
	admin   metadata.Admin
	offline chan core.NodeID
}

type noUsers struct{ wire.UnimplementedFilesServer }

func (noUsers) Owns(context.Context, core.Handle) bool { return false }

// tlsListener completes each handshake, as the server's port does.
type tlsListener struct {
	net.Listener
	config *tls.Config
}

func (l tlsListener) Accept() (net.Conn, error) {
	raw, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	conn := tls.Server(raw, l.config)
	_ = conn.Handshake() // the first read fails too
	return conn, nil
}

func newRig(t *testing.T, changes ...func(*Options)) *rig {
	t.Parallel()
	r, dir := &rig{t: t, ctx: t.Context(), offline: make(chan core.NodeID, 8)}, t.TempDir()
	store, err := bolt.Open(filepath.Join(dir, "metadata.db"))
	r.must(err)
	records, err := registry.Open(r.ctx, store, nil)
	r.must(err)
	authority, err := identity.LoadAuthority(dir, records.Cluster())
	r.must(err)
	service, err := metadata.Open(r.ctx, metadata.Options{Store: store, Registry: records, TicketKey: authority.Secret("tickets"), Replicas: 1, Grace: time.Hour})
	r.must(err)
	options := Options{
		Authority: authority, Registry: records, Users: noUsers{}, Leader: wire.UnimplementedLeaderServer{}, Metadata: service.Benefactors(), OfflineAfter: time.Hour,
		Leads: func(context.Context) error { return nil }, Servers: func() []string { return nil },
		Budgets: func() core.Budgets { return core.Budgets{Repair: 7} }, Offline: func(id core.NodeID) { r.offline <- id },
	}
	for _, change := range changes {
		change(&options)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	r.must(err)
	r.Server, r.admin, r.addr = New(options), service.Admin(), listener.Addr().String()
	config := authority.ServerTLS()
	config.NextProtos = []string{"h2"}
	var serving sync.WaitGroup
	serving.Go(func() { r.Serve(r.ctx, tlsListener{listener, config}) })
	t.Cleanup(func() {
		serving.Wait()
		r.must(store.Close())
	})
	return r
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) wantRefusal(err error, phrase string) {
	r.t.Helper()
	if err == nil || !strings.Contains(err.Error(), phrase) {
		r.t.Fatalf("got %v, want an error with %q", err, phrase)
	}
}

func (r *rig) dial(config *tls.Config) *wire.Conn {
	conn, err := wire.Dial(r.ctx, []string{r.addr}, config)
	r.must(err)
	r.t.Cleanup(conn.Close)
	return conn
}

func (r *rig) stranger() *wire.Conn {
	return r.dial(identity.FingerprintTLS(r.opts.Authority.Fingerprint()))
}

func (r *rig) joinSecret() string {
	secret, _, err := r.opts.Registry.NewJoinSecret(r.ctx, time.Hour)
	r.must(err)
	return secret
}

// joinAs returns a connection with the certificate that it was given.
func (r *rig) joinAs(id core.NodeID, secret string, cluster []byte) (*wire.Conn, error) {
	private, public, err := identity.NewKey()
	r.must(err)
	reply, err := wire.NewClusterClient(r.stranger()).Join(r.ctx, &wire.JoinRequest{Secret: secret, Node: id[:], PublicKey: public, Cluster: cluster})
	if err != nil {
		return nil, err
	}
	config, err := identity.Credential{Cluster: r.opts.Registry.Cluster(), Node: id, Key: private, Cert: reply.GetCertificate(), CA: reply.GetAuthority()}.ClientTLS()
	r.must(err)
	return r.dial(config), nil
}

func desk() core.NodeID { return core.NodeID{7, 7} }

func hello() *wire.Hello {
	return &wire.Hello{Protocol: wire.Protocol, Name: "desk", Addr: "127.0.0.1:1", Heartbeat: &wire.Heartbeat{Space: 100, Free: 100}}
}

func (r *rig) joined() *wire.Conn {
	conn, err := r.joinAs(desk(), r.joinSecret(), nil)
	r.must(err)
	return conn
}

// open opens a stream and waits for its welcome.
func (r *rig) open(conn *wire.Conn, h *wire.Hello) (wire.Cluster_AttendClient, error) {
	stream, err := wire.NewClusterClient(conn).Attend(r.ctx)
	r.must(err)
	_ = stream.Send(&wire.Report{Body: &wire.Report_Hello{Hello: h}}) // Recv has the cause of a failure
	_, err = stream.Recv()
	return stream, err
}

func (r *rig) connected() wire.Cluster_AttendClient {
	stream, err := r.open(r.joined(), hello())
	r.must(err)
	return stream
}

func (r *rig) next(stream wire.Cluster_AttendClient) *wire.Directive {
	directive, err := stream.Recv()
	r.must(err)
	return directive
}

func TestABenefactorIsOnlineFromItsInventoryUntilItsStreamEnds(t *testing.T) {
	r := newRig(t)
	stream := r.connected()
	r.must(stream.Send(&wire.Report{Body: &wire.Report_Inventory{Inventory: &wire.Inventory{Last: true}}}))
	r.must(stream.Send(&wire.Report{Body: &wire.Report_Heartbeat{Heartbeat: hello().GetHeartbeat()}}))
	if pulse := r.next(stream).GetPulse(); pulse.GetRepairRate() != 7 || pulse.GetMark() == nil || r.admin.Online() != 1 {
		t.Fatalf("the heartbeat got %v, and %d are online", pulse, r.admin.Online())
	}
	r.must(stream.CloseSend())
	if id := <-r.offline; id != desk() || r.Reach(id) != nil || r.admin.Online() != 0 {
		t.Fatalf("%s went offline, and %d are online", id, r.admin.Online())
	}
}

func TestSilenceEndsAStream(t *testing.T) {
	r := newRig(t, func(o *Options) { o.OfflineAfter = 50 * time.Millisecond })
	stream, err := r.open(r.joined(), hello())
	if err == nil {
		_, err = stream.Recv()
	}
	r.wantRefusal(err, "no heartbeat")
}

func TestWhoMayNotJoin(t *testing.T) {
	r := newRig(t)
	r.connected()
	_, err := r.joinAs(core.NodeID{8, 8}, "wrong", nil)
	r.wantRefusal(err, "does not know the join token")
	_, err = r.joinAs(core.NodeID{8, 8}, r.joinSecret(), []byte("another cluster."))
	r.wantRefusal(err, "another store")
	for _, taken := range []core.NodeID{desk(), core.FrontEnd(), core.Library()} {
		_, err = r.joinAs(taken, r.joinSecret(), nil)
		r.wantRefusal(err, "this identity already")
	}
}

func TestWhoMayNotConnect(t *testing.T) {
	r := newRig(t)
	_, err := r.open(r.stranger(), hello())
	r.wantRefusal(err, "only a benefactor that has joined")
	conn, newer, misaddressed := r.joined(), hello(), hello()
	newer.Protocol, misaddressed.Addr = wire.Protocol+1, "no port"
	_, err = r.open(conn, newer)
	r.wantRefusal(err, "upgrade the server")
	_, err = r.open(conn, misaddressed)
	r.wantRefusal(err, "address is malformed")
	_, err = wire.NewBrokerClient(conn).Locate(r.ctx, &wire.LocateRequest{})
	r.wantRefusal(err, "the benefactor is offline")
}

func TestARevokedBenefactorIsDisconnectedAndStaysOut(t *testing.T) {
	r := newRig(t)
	conn := r.joined()
	stream, err := r.open(conn, hello())
	r.must(err)
	_, err = r.opts.Registry.RevokeNode(r.ctx, desk())
	r.must(err)
	r.must(r.Expel(r.ctx, desk()))
	_, err = stream.Recv()
	r.wantRefusal(err, "revoked")
	_, err = r.open(conn, hello())
	r.wantRefusal(err, "revoked")
	_, err = r.joinAs(desk(), r.joinSecret(), nil)
	r.wantRefusal(err, "revoked")
}

func TestAMarkFromAnUnknownEraFreezesDeletion(t *testing.T) {
	r := newRig(t)
	h, era := hello(), core.NewEra()
	h.Mark = &wire.Mark{Era: era[:], Change: 1}
	_, err := r.open(r.joined(), h)
	r.must(err)
	if why := r.admin.Frozen(); !strings.Contains(why, "benefactor desk") {
		t.Fatalf("deletion is frozen because %q", why)
	}
}

func TestAnOrderEndsWithItsOutcomeItsCancellationOrItsStream(t *testing.T) {
	r := newRig(t)
	stream, outcome := r.connected(), make(chan error)
	l := r.Reach(desk()).(*link)
	begin := func(ctx context.Context) uint64 {
		go func() { outcome <- l.Verify(ctx, core.Chunk{}) }()
		return r.next(stream).GetOrder().GetId()
	}
	r.must(stream.Send(&wire.Report{Body: &wire.Report_Outcome{Outcome: &wire.Outcome{Order: begin(r.ctx)}}}))
	r.must(<-outcome)

	ctx, cancel := context.WithCancel(r.ctx)
	id := begin(ctx)
	cancel()
	r.wantRefusal(<-outcome, "canceled")
	if cancelled := r.next(stream).GetCancel(); cancelled != id {
		t.Fatalf("order %d was cancelled, want %d", cancelled, id)
	}

	begin(r.ctx)
	r.must(stream.CloseSend())
	r.wantRefusal(<-outcome, "went offline")
}

func TestAServerThatNoLongerLeadsOrdersNoDeletion(t *testing.T) {
	r := newRig(t, func(o *Options) {
		o.Leads = func(context.Context) error { return fault.New(fault.Unavailable, "deposed") }
	})
	stream := r.connected()
	r.wantRefusal(r.Reach(desk()).(*link).Delete(r.ctx, []core.ChunkID{{1}}), "deposed")
	r.must(stream.Send(&wire.Report{Body: &wire.Report_Heartbeat{Heartbeat: hello().GetHeartbeat()}}))
	if next := r.next(stream); next.GetPulse() == nil {
		t.Fatalf("the benefactor was sent %v", next)
	}
}
