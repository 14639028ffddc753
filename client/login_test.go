package client_test

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"io/fs"
	"net"
	"runtime/pprof"
	"strings"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/client"
	"github.com/gleaner-grid/gleaner/conf"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/security/gsi/gsitest"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
)

func TestLogins(t *testing.T) {
	pki, err := gsitest.New(t.TempDir())
	must(t, err)
	holder, err := pki.User("Mapped")
	must(t, err)
	must(t, pki.Map(holder.Subject, "first", "second"))
	s := ownStore(t, func(s *conf.Server) { s.GridSecurity, s.Benefactors = pki.Dir, 0 })
	withProxy := func(name string, options gsitest.ProxyOptions) client.Config {
		options.ECDSA = true
		proxy, err := holder.Proxy(options)
		must(t, err)
		config := s.anonymous()
		config.User = name
		config.Proxy, err = proxy.PEM()
		must(t, err)
		return config
	}
	password := s.addUser("ada", 0)
	for owner, config := range map[string]client.Config{"ada": password, "first": withProxy("", gsitest.ProxyOptions{}), "second": withProxy("second", gsitest.ProxyOptions{})} {
		if info, _ := login(t, config).open("").Stat(); info.Sys().(client.Details).Owner != owner {
			t.Errorf("%s made a directory with %+v", owner, info.Sys())
		}
	}
	password.Password += "x"
	token := s.token
	token.Secret = strings.Repeat("0", len(token.Secret))
	for name, config := range map[string]client.Config{
		"wrong password": password, "anonymous": s.anonymous(), "wrong token": {OperatorToken: token.Encode()},
		"unmapped name": withProxy("ada", gsitest.ProxyOptions{}),
		"expired":       withProxy("", gsitest.ProxyOptions{Expired: true}), "forged": withProxy("", gsitest.ProxyOptions{Forged: true}),
	} {
		if _, err := client.Dial(t.Context(), config); !errors.Is(err, client.ErrLogin) {
			t.Errorf("%s: %v, want ErrLogin", name, err)
		}
	}
	wantError(t, second(client.Dial(t.Context(), client.Config{Server: s.running.Cluster})), fs.ErrInvalid)
}

func TestAnotherServerGetsNoCredential(t *testing.T) {
	t.Parallel()
	authority, err := identity.LoadAuthority(t.TempDir(), core.NewClusterID())
	must(t, err)
	socket, err := tls.Listen("tcp", "127.0.0.1:0", authority.ServerTLS())
	must(t, err)
	defer socket.Close()
	distrust := errors.New("not that one")
	for _, config := range []client.Config{
		{Fingerprint: shared.token.Fingerprint.String(), User: "ada", Password: "secret"},
		{Trust: func(string) error { return distrust }, User: "ada", Password: "secret"},
		shared.operator(),
	} {
		heard := make(chan int, 1)
		go func() {
			defer close(heard)
			if conn, err := socket.Accept(); err == nil {
				defer conn.Close()
				n, _ := conn.Read(make([]byte, 1))
				heard <- n
			}
		}()
		config.Server = socket.Addr().String()
		_, err := client.Dial(t.Context(), config)
		if wantError(t, err, client.ErrLogin); config.Trust != nil {
			wantError(t, err, distrust)
		}
		if n := <-heard; n > 0 {
			t.Error("the stranger was sent something")
		}
	}
}

func TestDialEndsWithItsContext(t *testing.T) {
	t.Parallel()
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer silent.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	wantError(t, second(client.Dial(ctx, client.Config{Server: silent.Addr().String(), Fingerprint: "any"})), context.DeadlineExceeded)
}

func TestAHandleIsOfNoUseOnAnotherConnection(t *testing.T) {
	u := operator(t)
	u.put("f", []byte("content"))
	connect := func(request *wire.LoginRequest) (wire.FilesClient, core.Broker) {
		conn, err := wire.Dial(u.ctx, shared.token.Addrs, identity.FingerprintTLS(shared.token.Fingerprint))
		must(t, err)
		t.Cleanup(conn.Close)
		files := wire.NewFilesClient(conn)
		if request != nil {
			stream, err := files.Login(u.ctx, request)
			must(t, err)
			must(t, second(stream.Recv()))
		}
		return files, wire.RemoteBroker{Client: wire.NewBrokerClient(conn)}
	}
	own, ownBroker := connect(&wire.LoginRequest{OperatorSecret: shared.token.Secret})
	read, err := own.Open(u.ctx, &wire.PathRequest{Path: []byte(u.dir + "f")})
	must(t, err)
	upload, err := own.Create(u.ctx, &wire.CreateRequest{Path: []byte(u.dir + "g")})
	must(t, err)
	uses := func(files wire.FilesClient, broker core.Broker) []error {
		_, _, placed := broker.Place(u.ctx, core.Lease{Handle: core.Handle(upload.GetHandle())}, core.Chunk{Length: 1})
		return []error{
			placed,
			second(broker.Locate(u.ctx, core.Lease{Handle: core.Handle(read.GetHandle())}, read.GetPieces()[0].Core().Chunk.ID, nil)),
			second(files.Pieces(u.ctx, &wire.PiecesRequest{Handle: read.GetHandle(), End: 1})),
			second(files.Commit(u.ctx, &wire.CommitRequest{Handle: upload.GetHandle(), Adler: 1})),
		}
	}
	for _, request := range []*wire.LoginRequest{nil, {User: "ada", Password: "password of ada"}} {
		files, broker := connect(request)
		for i, err := range uses(files, broker) {
			if err == nil {
				t.Errorf("use %d of another's handle succeeded", i)
			}
		}
		_, err := files.Release(u.ctx, &wire.HandleRequest{Handle: read.GetHandle()})
		if request == nil && !fault.Is(wire.FromStatus(err), fault.Unauthenticated) {
			t.Errorf("a call before the login: %v", err)
		}
	}
	must(t, errors.Join(uses(own, ownBroker)...))
}

func TestItLogsInAgainAfterARestart(t *testing.T) {
	s := ownStore(t, func(*conf.Server) {})
	config, asked := s.addUser("ada", 0), 0
	config.Fingerprint, config.Trust = "", func(string) error { asked++; return nil }
	u := login(t, config)
	old := u.put("f", synthetic(1, 2*chunk))
	f, w := u.open("f"), u.begin(u.ctx, "f", synthetic(2, chunk+1))
	s.stop()
	wantError(t, second(u.Stat(u.ctx, "/")), client.ErrUnavailable)
	wantError(t, second(io.ReadAll(f)), client.ErrUnavailable)
	must(t, s.start())
	wantError(t, w.Close(), client.ErrUnavailable)
	u.want("f", old)

	s.stop()
	s.settings.Dir, s.settings.Benefactors = t.TempDir(), 0
	must(t, s.start())
	s.addUser("ada", 0)
	if wantError(t, second(u.Stat(u.ctx, "/")), client.ErrLogin); asked != 1 {
		t.Errorf("Trust was asked %d times", asked)
	}
}

func TestCloseLeavesNoGoroutine(t *testing.T) {
	// Goroutines inherit a label, which tells the client's from the server's.
	pprof.Do(t.Context(), pprof.Labels("owner", "the-client"), func(context.Context) {
		u := login(t, shared.operator())
		u.put("f", synthetic(1, 6*chunk))
		f, w := u.open("f"), u.begin(u.ctx, "g", synthetic(2, 3*chunk))
		must(t, errors.Join(second(f.Read(make([]byte, chunk))), second(f.Read(make([]byte, 1))), u.Close()))
		wantError(t, second(f.Read(make([]byte, 1))), fs.ErrClosed)
		wantError(t, second(u.Stat(u.ctx, "/")), fs.ErrClosed)
		must(t, f.Close())
		w.Abort()
	})
	for deadline := time.Now().Add(20 * time.Second); ; time.Sleep(10 * time.Millisecond) {
		var stacks strings.Builder
		must(t, pprof.Lookup("goroutine").WriteTo(&stacks, 1))
		before, left, found := strings.Cut(stacks.String(), "the-client")
		if !found {
			return
		} else if time.Now().After(deadline) {
			t.Fatalf("a goroutine is left: %.2000s", before[strings.LastIndex(before, "\n"):]+left)
		}
	}
}
