// Package storetest runs a real store inside a test's process, for the tests of
// the packages that are built on client.
package storetest

import (
	"context"
	"io/fs"
	"path/filepath"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/client"
	"github.com/gleaner-grid/gleaner/conf"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/server" //nolint:depguard // only tests import this package
)

// Store is an operator's login to a store that lasts as long as the test.
type Store struct {
	*client.Client
	t *testing.T
}

// Start returns a new, empty store on loopback.
func Start(t *testing.T) Store {
	t.Helper()
	s := conf.DefaultServer()
	s.Dir, s.FTP, s.HTTP, s.Cluster = filepath.Join(t.TempDir(), "store"), "127.0.0.1:0", "127.0.0.1:0", "127.0.0.1:0"
	s.Replicas, s.Durable, s.Trash = 1, "none", 0
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		if err := server.Serve(ctx, s, zerolog.Nop(), func(server.Ready) {}); err != nil {
			t.Error(err)
		}
	}()
	t.Cleanup(func() { cancel(); <-ended })
	running, err := api.ReadRunning(s.Dir)
	for ; err != nil; running, err = api.ReadRunning(s.Dir) {
		select {
		case <-ended:
			t.FailNow()
		case <-time.After(5 * time.Millisecond):
		}
	}
	c, err := client.Dial(ctx, client.Config{OperatorToken: running.Token})
	Must(t, err)
	t.Cleanup(func() { _ = c.Close() })
	return Store{c, t}
}

// Put writes a file.
func (s Store) Put(name, content string) {
	s.t.Helper()
	w, err := s.Create(s.t.Context(), name, nil)
	Must(s.t, err)
	defer w.Abort()
	_, err = w.Write([]byte(content))
	Must(s.t, err)
	Must(s.t, w.Close())
}

// Want fails the test unless the file has this content.
func (s Store) Want(name, content string) {
	s.t.Helper()
	if got, err := fs.ReadFile(s.FS(s.t.Context()), name); err != nil || string(got) != content {
		s.t.Errorf("%s holds %.40q, %v; want %.40q", name, got, err, content)
	}
}

// Must ends the test if there is an error.
func Must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
