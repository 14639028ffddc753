package chunkio

import (
	"bytes"
	"context"
	"crypto/tls"
	"io/fs"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/chunk/chunkstore"
	"github.com/gleaner-grid/gleaner/internal/chunk/pages"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
	"github.com/gleaner-grid/gleaner/internal/security/ticket"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

// site is two real chunk stores on loopback, and a client of theirs.
type site struct {
	t       *testing.T
	ctx     context.Context
	nodes   []*node
	client  *Client
	private bool
	uploads atomic.Uint64
}

type node struct {
	id        core.NodeID
	dir, addr string
	key       ticket.Key
	config    *tls.Config
	store     *chunkstore.Store
	// dieAfter, if not 0, is how many more bytes it sends before it fails for good.
	dieAfter  atomic.Int64
	repairOut pace.Limiter
	throttle  tally
	// clear is what it offers, and inClear counts the requests that came without TLS.
	clear   atomic.Value
	inClear atomic.Int64
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func withAndWithoutTLS(t *testing.T, test func(*testing.T, *site)) {
	t.Run("plain", func(t *testing.T) { test(t, newSite(t, false, 64)) })
	t.Run("TLS", func(t *testing.T) { test(t, newSite(t, true, 64)) })
}

// newSite fails the test if, at its end, any of the pool's pages is still lent.
func newSite(t *testing.T, private bool, poolPages int) *site {
	authority, err := identity.LoadAuthority(t.TempDir(), core.NewClusterID())
	must(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute) // turns a deadlock into an error
	t.Cleanup(cancel)
	s := &site{t: t, ctx: ctx, private: private}
	s.nodes = []*node{s.startNode(authority), s.startNode(authority)}
	s.client = NewClient(Options{Authority: authority.Pool(), Pool: pages.NewPool(core.Bytes(poolPages) * pages.Size)})
	t.Cleanup(func() {
		s.client.Close()
		ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
		defer cancel()
		for i := range poolPages {
			if _, err := s.client.Pool.Get(ctx); err != nil {
				t.Fatalf("%d pages were not given back", poolPages-i)
			}
		}
	})
	return s
}

func (s *site) startNode(authority *identity.Authority) *node {
	n := &node{id: core.NewNodeID(), dir: s.t.TempDir()}
	n.clear.Store(ClearInMachine)
	n.key = ticket.NodeKey(ticket.Key("cluster key"), n.id)
	private, public, err := identity.NewKey()
	must(s.t, err)
	cert, err := authority.IssueNode(n.id, public)
	must(s.t, err)
	config, err := identity.Credential{Node: n.id, Key: private, Cert: cert, CA: authority.CertDER()}.ServerTLS()
	must(s.t, err)
	n.config = config
	n.store, err = chunkstore.Open(chunkstore.Options{Dir: n.dir, Space: core.GiB})
	must(s.t, err)
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	must(s.t, err)
	n.addr = socket.Addr().String()
	handler := Limits{RepairOut: &n.repairOut, Throttle: &n.throttle}.Handler(n.store, func(t core.Ticket, op ticket.Op, c core.Chunk, overTLS bool) error {
		if !overTLS {
			n.inClear.Add(1)
			if s.private {
				s.t.Error("a private request came in clear")
			}
		}
		return n.key.Check(t, op, c, time.Now())
	})
	// The client closes its connections first, so that shutting down need not wait for them.
	ctx, stop := context.WithCancel(context.Background())
	var serving sync.WaitGroup
	serving.Go(func() {
		Serve(ctx, socket, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if n.dieAfter.Load() != 0 {
				w = dyingWriter{w, &n.dieAfter}
			}
			n.clear.Load().(Clear).Guard(handler).ServeHTTP(w, r)
		}), config)
	})
	s.t.Cleanup(func() { stop(); serving.Wait() })
	return n
}

type dyingWriter struct {
	http.ResponseWriter
	left *atomic.Int64
}

func (w dyingWriter) Write(p []byte) (int, error) {
	if w.left.Add(-int64(len(p))) <= 0 {
		w.left.Store(-1)
		panic(http.ErrAbortHandler)
	}
	return w.ResponseWriter.Write(p)
}

func (n *node) holder(op ticket.Op, c core.Chunk) core.Holder {
	return core.Holder{Node: n.id, Addr: n.addr, Ticket: n.key.Issue(op, c, time.Now())}
}

// damage flips a bit on disk in one block of a replica.
func (s *site) damage(n *node, c core.Chunk, block core.Bytes) {
	paths, err := fs.Glob(os.DirFS(n.dir), "data/*/"+c.ID.String())
	must(s.t, err)
	path := filepath.Join(n.dir, paths[0])
	content, err := os.ReadFile(path)
	must(s.t, err)
	content[block*core.BlockSize+7] ^= 1
	must(s.t, os.WriteFile(path, content, 0o600))
}

// file is the broker of one file, which is on each of its nodes.
type file struct {
	*site
	Session
	id core.VersionID
	on []*node

	mu         sync.Mutex
	chunks     []core.Chunk
	complaints []core.Failure
}

func (s *site) newFile(on ...*node) *file {
	f := &file{site: s, id: core.Era{1}.Version(s.uploads.Add(1)), on: on}
	f.Session = s.client.ClientSession(f, "handle", s.private)
	return f
}

func (s *site) store(data []byte, chunkSize core.Bytes) *file {
	f := s.newFile(s.nodes...)
	w := f.NewWriter(s.ctx, chunkSize)
	must(s.t, w.WriteAt(data, 0))
	must(s.t, w.Close())
	return f
}

func (f *file) holders(op ticket.Op, c core.Chunk, failures []core.Failure) (holders []core.Holder) {
	for _, n := range f.on {
		if !slices.ContainsFunc(failures, func(failure core.Failure) bool { return failure.Node == n.id }) {
			holders = append(holders, n.holder(op, c))
		}
	}
	return holders
}

func (f *file) Locate(_ context.Context, _ core.Lease, id core.ChunkID, failures []core.Failure) ([]core.Holder, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.complaints = append(f.complaints, failures...)
	if holders := f.holders(ticket.Read, core.Chunk{ID: id}, failures); len(holders) > 0 {
		return holders, nil
	}
	return nil, fault.New(fault.Unavailable, "no holder is left")
}

func (f *file) Place(_ context.Context, _ core.Lease, c core.Chunk) (core.ChunkID, []core.Holder, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	c.ID = f.id.Chunk(uint32(len(f.chunks)))
	f.chunks = append(f.chunks, c)
	return c.ID, f.holders(ticket.Write, c, nil), nil
}

func (f *file) Stored(_ context.Context, _ core.Lease, _ core.ChunkID, _ []core.NodeID, failures []core.Failure) ([]core.Holder, error) {
	if len(failures) > 0 {
		return nil, failures[0].Err
	}
	return nil, nil
}

func (f *file) read(pieces ...core.Piece) ([]byte, error) {
	for i := range pieces {
		pieces[i].Holders = f.holders(ticket.Read, pieces[i].Chunk, nil)
	}
	var got bytes.Buffer
	err := f.Copy(f.ctx, &got, pieces)
	return got.Bytes(), err
}

func whole(c core.Chunk) core.Piece { return core.Piece{Chunk: c, Offset: c.Offset, Length: c.Length} }

func synthetic(seed byte, length core.Bytes) []byte {
	data := make([]byte, length)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}
