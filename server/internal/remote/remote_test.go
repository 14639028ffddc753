package remote_test

import (
	"context"
	"errors"
	"io"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/dtp"
	"github.com/gleaner-grid/gleaner/internal/chunk/chunkio"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/gateway"
	"github.com/gleaner-grid/gleaner/internal/gateway/activity"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
	"github.com/gleaner-grid/gleaner/internal/store"
	"github.com/gleaner-grid/gleaner/internal/store/storetest"
	"github.com/gleaner-grid/gleaner/internal/transfer"
	"github.com/gleaner-grid/gleaner/metadata/metadatatest"
	"github.com/gleaner-grid/gleaner/server/internal/library"
	"github.com/gleaner-grid/gleaner/server/internal/remote"
	"github.com/gleaner-grid/gleaner/server/internal/rpctest"
)

// leader is a Server over any store. Chunks are those of the real one.
type leader struct {
	real  *metadatatest.Store
	board activity.Board
	addr  string
	stop  func()
}

func newStore(t *testing.T, origins ...string) *metadatatest.Store {
	s := metadatatest.New(t, metadatatest.Options{Origins: origins})
	s.AddBenefactor("127.0.0.1")
	return s
}

func lead(t *testing.T, s *metadatatest.Store, served store.Store) *leader {
	l := &leader{real: s}
	g := gateway.New(served, nil, &l.board)
	users := library.New(library.Options{Gateway: g})
	l.addr, l.stop = rpctest.Serve(t, s, users, remote.NewServer(remote.ServerOptions{
		Gateway: g, Accounts: s.Accounts, Others: users.Names().Authorise, Board: &l.board, Speeds: s.Routing(), Log: zerolog.Nop(),
		Connected: func() map[core.NodeID]dtp.Benefactor { return nil }, InForce: func() *wire.InForce { return nil },
	}))
	return l
}

// frontEnd is a Client that has attached.
type frontEnd struct {
	*remote.Client
	board  activity.Board
	leader atomic.Pointer[leader]
	stop   context.CancelFunc
}

func attach(t *testing.T, l *leader) *frontEnd {
	f := &frontEnd{}
	f.leader.Store(l)
	f.Client = remote.NewClient(remote.ClientOptions{
		Leader: func() []string { return []string{f.leader.Load().addr} }, TLS: l.real.Authority.ClientTLS(), Self: &wire.FrontEnd{Id: "front end"},
		Settings: func() map[string]string { return nil }, Board: &f.board, Relayed: func() core.Bytes { return 0 }, Log: zerolog.Nop(),
	})
	running, stop := context.WithCancel(t.Context())
	f.stop = stop
	metadatatest.Background(t, func(context.Context) { f.Run(running) })
	until(t, "it attaches", f.Attached)
	return f
}

func until(t *testing.T, what string, done func() bool) {
	t.Helper()
	for began := time.Now(); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Since(began) > time.Minute {
			t.Fatalf("waited in vain until %s", what)
		}
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func alice() core.User { return core.User{Name: "alice"} }

func TestTheClientKeepsTheStoreContract(t *testing.T) {
	storetest.Run(t, func(t *testing.T, originURL string) (store.Store, *chunkio.Client) {
		s := newStore(t, originURL)
		return attach(t, lead(t, s, s.Service)).Client, s.Chunks
	})
}

func TestAFrontEndsUploadsAreKeptForAResumeWhenItGoes(t *testing.T) {
	t.Parallel()
	s := newStore(t)
	f := attach(t, lead(t, s, s.Service))
	upload := gateway.New(f, s.Chunks, &f.board).NewTransfer(gateway.Request{User: alice(), Path: "/f"})
	must(t, upload.OpenWrite(t.Context(), store.Intent{}))
	w := upload.NewWriter(t.Context())
	_, err := io.WriteString(w, "123")
	must(t, errors.Join(err, w.Close()))
	f.stop()
	until(t, "the leader has saved it", func() bool {
		held, _, _ := s.Held(t.Context(), alice(), "/f")
		return held == 3
	})
	if err := upload.Finish(t.Context(), nil); !fault.Is(err, fault.Unavailable) {
		t.Errorf("a commit with no leader gives %v", err)
	}
}

func TestTheClientFollowsTheLeaderAndReportsItsActivity(t *testing.T) {
	t.Parallel()
	s := newStore(t)
	first, second := lead(t, s, s.Service), lead(t, s, s.Service)
	f := attach(t, first)
	first.stop()
	if _, err := f.Stat(t.Context(), alice(), "/absent"); !fault.Is(err, fault.Unavailable) {
		t.Errorf("with no leader, Stat gives %v", err)
	}
	f.leader.Store(second)
	until(t, "the second leader answers", func() bool {
		_, err := f.Stat(t.Context(), alice(), core.Root)
		return err == nil
	})
	defer f.board.Begin(activity.Transfer{Direction: core.Upload, Path: "/f", Meter: &transfer.Meter{}})(nil)
	until(t, "it hears of the upload", func() bool { return second.board.Tally(core.Upload).Running == 1 })
}

func TestOnlyAServerMayAttachOrActAsAUser(t *testing.T) {
	t.Parallel()
	s := newStore(t)
	conn, err := wire.Dial(t.Context(), []string{lead(t, s, s.Service).addr}, identity.FingerprintTLS(s.Authority.Fingerprint()))
	must(t, err)
	defer conn.Close()
	rpc, asAdmin := wire.NewLeaderClient(conn), &wire.Named{Who: &wire.User{Name: []byte("boss"), Admin: true}, Path: []byte("/d")}
	stream, err := rpc.Attach(t.Context())
	must(t, err)
	_, attachErr := stream.Recv()
	_, mkdirErr := rpc.Mkdir(t.Context(), asAdmin)
	_, openErr := rpc.OpenWrite(t.Context(), &wire.Intent{What: asAdmin})
	for i, want := range []fault.Kind{fault.Unauthenticated, fault.Unauthenticated, fault.Interrupted} {
		if err := wire.FromStatus([]error{attachErr, mkdirErr, openErr}[i]); !fault.Is(err, want) {
			t.Errorf("call %d gives %v, want %s", i, err, want)
		}
	}
}
