package client_test

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"log"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/client"
	"github.com/gleaner-grid/gleaner/conf"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
	"github.com/gleaner-grid/gleaner/server"
)

const chunk = 256 << 10

// shared is the store of the examples, and of tests that need none of their own.
var shared *store

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "gleaner-client-")
	check(err)
	defer os.RemoveAll(dir)
	shared = newStore(dir)
	check(shared.start())
	defer shared.stop()
	config := shared.addUser("ada", 0)
	check(errors.Join(os.Setenv("GLEANER_SERVER", config.Server), os.Setenv("GLEANER_FINGERPRINT", config.Fingerprint), os.Setenv("GLEANER_PASSWORD", config.Password)))
	m.Run()
}

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

// store is a real server with three benefactors, in this process.
type store struct {
	settings conf.Server
	running  api.Running
	token    identity.Token
	stop     func()
}

func newStore(dir string) *store {
	s := conf.DefaultServer()
	s.Dir, s.FTP, s.HTTP, s.Cluster = dir, "127.0.0.1:0", "127.0.0.1:0", "127.0.0.1:0"
	s.ChunkSize, s.Replicas, s.Durable, s.Trash = chunk, 2, "none", 0
	return &store{settings: s}
}

func ownStore(t *testing.T, edit func(*conf.Server)) *store {
	t.Parallel()
	s := newStore(filepath.Join(t.TempDir(), "store"))
	edit(&s.settings)
	must(t, s.start())
	t.Cleanup(func() { s.stop() })
	return s
}

// start keeps the cluster port from one start to the next.
func (s *store) start() (err error) {
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error, 1)
	go func() { ended <- server.Serve(ctx, s.settings, zerolog.Nop(), func(server.Ready) {}) }()
	s.stop = sync.OnceFunc(func() { cancel(); check(<-ended) })
	for {
		select {
		case err := <-ended:
			return err
		case <-time.After(5 * time.Millisecond):
		}
		if s.running, err = api.ReadRunning(s.settings.Dir); err == nil {
			s.settings.Cluster = s.running.Cluster
			s.token, err = identity.ParseToken(s.running.Token)
			return err
		}
	}
}

func (s *store) anonymous() client.Config {
	return client.Config{Server: s.running.Cluster, Fingerprint: s.token.Fingerprint.String()}
}

func (s *store) operator() client.Config { return client.Config{OperatorToken: s.running.Token} }

// addUser makes an account, unless an earlier run of the test has.
func (s *store) addUser(name string, quota core.Bytes) client.Config {
	config := s.anonymous()
	config.User, config.Password = name, "password of "+name
	change := api.UserChange{Name: core.UserName(name), Password: &config.Password, Quota: &quota}
	operator := api.NewClient(s.token, nil)
	if _, err := api.AddUser.Call(context.Background(), operator, change); err != nil {
		_, err = api.ChangeUser.Call(context.Background(), operator, change)
		check(err)
	}
	return config
}

// user is a login with a new directory to work in.
type user struct {
	*client.Client
	t   *testing.T
	ctx context.Context
	dir string
}

func login(t *testing.T, config client.Config) user {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute) // turns a deadlock into an error
	t.Cleanup(cancel)
	c, err := client.Dial(ctx, config)
	must(t, err)
	t.Cleanup(func() { must(t, c.Close()) })
	u := user{c, t, ctx, "/" + core.NewNodeID().String() + "/"}
	must(t, c.Mkdir(ctx, u.dir))
	return u
}

func operator(t *testing.T) user {
	t.Parallel()
	return login(t, shared.operator())
}

func (u user) write(name string, data []byte, options *client.CreateOptions) error {
	w, err := u.Create(u.ctx, u.dir+name, options)
	if err != nil {
		return err
	}
	defer w.Abort()
	if _, err := w.ReadFrom(bytes.NewReader(data)); err != nil {
		return err
	}
	return w.Close()
}

func (u user) put(name string, data []byte) []byte {
	u.t.Helper()
	must(u.t, u.write(name, data, nil))
	return data
}

func (u user) open(name string) *client.File {
	u.t.Helper()
	f, err := u.Open(u.ctx, u.dir+name)
	must(u.t, err)
	u.t.Cleanup(func() { _ = f.Close() })
	return f
}

// begin leaves an upload open, with data written.
func (u user) begin(ctx context.Context, name string, data []byte) *client.Writer {
	u.t.Helper()
	w, err := u.Create(ctx, u.dir+name, nil)
	must(u.t, err)
	u.t.Cleanup(w.Abort)
	_, err = w.Write(data)
	must(u.t, err)
	return w
}

func (u user) want(name string, want []byte) {
	u.t.Helper()
	got, err := fs.ReadFile(u.FS(u.ctx), u.dir[1:]+name)
	if err != nil || !bytes.Equal(got, want) {
		u.t.Errorf("%s reads wrong: %d bytes of %d, %v", name, len(got), len(want), err)
	}
}

func wantRest(t *testing.T, r io.Reader, want []byte) {
	t.Helper()
	var got bytes.Buffer
	if _, err := io.Copy(&got, r); err != nil || !bytes.Equal(got.Bytes(), want) {
		t.Errorf("read wrong: %d bytes of %d, %v", got.Len(), len(want), err)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("the error is %v, want %v", cmp.Or(got, errors.New("none")), want)
	}
}

func second[T any](_ T, err error) error { return err }

func synthetic(seed byte, length int) []byte {
	data := make([]byte, length)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

// dial is the login that the package's example spells out.
func dial() *client.Client {
	config := shared.anonymous()
	config.User, config.Password = "ada", os.Getenv("GLEANER_PASSWORD")
	c, err := client.Dial(context.Background(), config)
	check(err)
	return c
}
