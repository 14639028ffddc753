// Package metadatatest gives the tests of doors a real store that starts at once:
// the metadata service, and benefactors that are only a folder and a chunk port.
package metadatatest

import (
	"cmp"
	"context"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/chunk/chunkio"
	"github.com/gleaner-grid/gleaner/internal/chunk/pages"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/protocol/origin"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
	"github.com/gleaner-grid/gleaner/metadata"
	"github.com/gleaner-grid/gleaner/metadata/kv/bolt"
	"github.com/gleaner-grid/gleaner/metadata/registry"
)

// ChunkSize is small, so that a short file has several chunks.
const ChunkSize = 256 * core.KiB

// Store keeps one replica of each chunk, and has no durable tier. It lasts as long as its test.
type Store struct {
	*metadata.Service
	Accounts  *registry.Registry
	Authority *identity.Authority
	// Chunks is the front end's way to the benefactors.
	Chunks *chunkio.Client

	t           testing.TB
	benefactors byte
}

// Options may be left zero.
type Options struct {
	ChunkSize core.Bytes
	// Memory bounds the front end's buffers.
	Memory core.Bytes
	// Origins are the URL prefixes that may be imported.
	Origins []string
}

// New returns a store with no benefactors and no accounts.
func New(t testing.TB, o Options) *Store {
	s, dir := &Store{t: t}, t.TempDir()
	records, err := bolt.Open(filepath.Join(dir, "metadata.db"))
	s.must(err)
	t.Cleanup(func() { _ = records.Close() })
	s.Accounts, err = registry.Open(t.Context(), records, nil)
	s.must(err)
	s.Authority, err = identity.LoadAuthority(dir, s.Accounts.Cluster())
	s.must(err)
	s.Chunks = s.newChunkClient(core.FrontEnd(), nil, o.Memory)
	allowed, err := origin.ParsePrefixes(o.Origins)
	s.must(err)
	origins := origin.New(allowed, nil)
	t.Cleanup(origins.Close)
	s.Service, err = metadata.Open(t.Context(), metadata.Options{
		Store: records, Registry: s.Accounts, Copier: copier{store: s, origins: origins}, TicketKey: s.Authority.Secret("tickets"), Origins: origins,
		Replicas: 1, StripeWidth: 8, ChunkSize: cmp.Or(o.ChunkSize, ChunkSize), HighWater: 0.9, LowWater: 0.8,
		Grace: time.Hour, Trash: time.Hour, Patience: time.Minute, Recheck: time.Minute, Log: zerolog.Nop(),
	})
	s.must(err)
	Background(t, s.Run)
	return s
}

// Background runs work until the test ends, and then waits for it.
func Background(t testing.TB, work func(context.Context)) {
	ctx, cancel := context.WithCancel(context.Background())
	var worker sync.WaitGroup
	worker.Go(func() { work(ctx) })
	t.Cleanup(func() { cancel(); worker.Wait() })
}

func (s *Store) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *Store) newChunkClient(self core.NodeID, local chunkio.Store, memory core.Bytes) *chunkio.Client {
	c := chunkio.NewClient(chunkio.Options{
		Self: self, Local: local, Authority: s.Authority.Pool(), ScratchDir: s.t.TempDir(), Pool: pages.NewPool(cmp.Or(memory, 256*core.MiB)),
	})
	s.t.Cleanup(c.Close)
	return c
}

// copier has the part of metadata.Copier that such a store needs.
type copier struct {
	metadata.Copier
	store   *Store
	origins *origin.Client
}

func (c copier) session(handle core.Handle) chunkio.Session {
	return c.store.Chunks.Session(c.store.Service, handle)
}

func (c copier) Recut(ctx context.Context, handle core.Handle, pieces []core.Piece, chunkSize core.Bytes) error {
	return c.session(handle).Recut(ctx, pieces, chunkSize)
}

func (c copier) Hash(ctx context.Context, handle core.Handle, pieces []core.Piece, a checksum.Algorithm) ([]byte, error) {
	hash := a.New()
	err := c.session(handle).Copy(ctx, hash, pieces)
	return hash.Sum(nil), err
}

func (c copier) Pull(ctx context.Context, handle core.Handle, file origin.Info, chunks []core.Chunk) error {
	return c.origins.Pull(ctx, c.session(handle), file, chunks)
}
