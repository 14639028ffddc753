package durable

import (
	"bytes"
	"context"
	"crypto/md5"
	"crypto/sha256"
	"io"
	"math/rand/v2"
	"net/http/httptest"
	"testing"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/durable/dir"
	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/chunk/chunkio"
	"github.com/gleaner-grid/gleaner/internal/chunk/chunkstore"
	"github.com/gleaner-grid/gleaner/internal/chunk/pages"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/ticket"
)

// fixture is a tier in a folder, and one benefactor on loopback that holds a
// synthetic file: a gap, then one chunk.
type fixture struct {
	*Tier
	core.Broker
	place   backend.Backend
	store   *chunkstore.Store
	holder  core.Holder
	data    []byte
	chunk   core.Chunk
	version core.Version
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newPlace(t *testing.T) backend.Backend {
	place, err := dir.Open(t.TempDir())
	must(t, err)
	return place
}

func put(t *testing.T, place backend.Backend, name string, data []byte) {
	must(t, place.Put(t.Context(), name, core.Bytes(len(data)), func(context.Context) (io.ReadCloser, error) {
		return io.NopCloser(bytes.NewReader(data)), nil
	}))
}

func newFixture(t *testing.T) *fixture {
	const gap, length = 1000, 3*core.BlockSize + 5
	f, id := &fixture{place: newPlace(t), data: make([]byte, gap+length)}, core.Era{1}.Version(1)
	_, _ = rand.NewChaCha8([32]byte{}).Read(f.data[gap:])
	var table checksum.Builder
	_, _ = table.Write(f.data[gap:])
	f.chunk = core.Chunk{ID: id.Chunk(0), Offset: gap, Length: length, Sum: table.Table().Sum()}
	f.version = core.Version{ID: id, Size: gap + length, Chunks: []core.Chunk{f.chunk}}

	var err error
	f.store, err = chunkstore.Open(chunkstore.Options{Dir: t.TempDir(), Space: core.GiB})
	must(t, err)
	must(t, f.store.Put(t.Context(), f.chunk.ID, length, f.chunk.Sum, bytes.NewReader(f.data[gap:])))
	authority, config := newIdentity(t, core.NodeID{1})
	server := httptest.NewUnstartedServer(chunkio.Limits{}.Handler(f.store, func(core.Ticket, ticket.Op, core.Chunk, bool) error { return nil }))
	server.TLS = config
	server.StartTLS()
	t.Cleanup(server.Close)
	f.holder = core.Holder{Node: core.NodeID{1}, Addr: server.Listener.Addr().String()}

	chunks := chunkio.NewClient(chunkio.Options{Authority: authority, Pool: pages.NewPool(4 * core.MiB)})
	t.Cleanup(chunks.Close)
	tier, err := Claim(t.Context(), f.place, core.ClusterID{1}, "")
	must(t, err)
	f.Tier = New(Options{Backend: f.place, Cluster: core.ClusterID{1}, ID: tier, Chunks: chunks, Broker: f})
	return f
}

func (f *fixture) Locate(context.Context, core.Lease, core.ChunkID, []core.Failure) ([]core.Holder, error) {
	return []core.Holder{f.holder}, nil
}

func TestFlushRestoreRemove(t *testing.T) {
	f, ctx := newFixture(t), t.Context()
	at, digests, err := f.flush(ctx, f.version)
	must(t, err)
	body, err := f.place.Get(ctx, at.Object, 0, backend.ToEnd)
	must(t, err)
	object, err := io.ReadAll(body)
	must(t, err)
	must(t, body.Close())
	if !bytes.Equal(object, f.data) || [md5.Size]byte(digests.MD5) != md5.Sum(f.data) || [sha256.Size]byte(digests.SHA256) != sha256.Sum256(f.data) {
		t.Fatal("the object or its digests are not the file's")
	}

	must(t, f.store.Delete(f.chunk.ID))
	must(t, f.Restore(ctx, at, f.chunk, f.holder, true))
	if sum, err := f.store.Verify(ctx, f.chunk.ID); err != nil || sum != f.chunk.Sum || f.ReadBytes() != f.chunk.Length {
		t.Fatalf("restored sum %x, %v, for %d bytes read", sum, err, f.ReadBytes())
	}

	must(t, f.Remove(ctx, at))
	if _, err := f.place.Stat(ctx, at.Object); !fault.Is(err, fault.NotFound) {
		t.Fatalf("Stat after Remove = %v", err)
	}
}

func TestFlushOfAnEmptyFile(t *testing.T) {
	_, digests, err := newFixture(t).flush(t.Context(), core.Version{ID: core.Era{1}.Version(2)})
	if want := md5.Sum(nil); err != nil || !bytes.Equal(digests.MD5, want[:]) {
		t.Fatalf("Flush = %x, %v", digests.MD5, err)
	}
}

func TestFlushOfALostChunkStoresNothing(t *testing.T) {
	f := newFixture(t)
	must(t, f.store.Delete(f.chunk.ID))
	if _, _, err := f.flush(t.Context(), f.version); !fault.Is(err, fault.Unavailable) {
		t.Errorf("Flush = %v, want an outage", err)
	}
	if _, err := f.place.Stat(t.Context(), ObjectName(f.version.ID)); !fault.Is(err, fault.NotFound) {
		t.Errorf("Stat = %v, want no object", err)
	}
}

func TestRestoreOfADamagedObjectStoresNothing(t *testing.T) {
	for name, damage := range map[string]func([]byte) []byte{
		"flipped bit":  func(b []byte) []byte { b[len(b)-1] ^= 1; return b },
		"short object": func(b []byte) []byte { return b[:len(b)-1] },
	} {
		f := newFixture(t)
		must(t, f.store.Delete(f.chunk.ID))
		put(t, f.place, "object", damage(f.data))
		err := f.Restore(t.Context(), core.DurableCopy{Object: "object"}, f.chunk, f.holder, true)
		if !fault.Is(err, fault.Corrupt) || f.store.Has(f.chunk.ID) {
			t.Errorf("%s: Restore = %v, stored: %t", name, err, f.store.Has(f.chunk.ID))
		}
	}
}

func TestTierChangesNothingInAPlaceThatLostItsMarker(t *testing.T) {
	f := newFixture(t)
	must(t, f.place.Delete(t.Context(), markerName))
	if _, _, err := f.flush(t.Context(), f.version); !fault.Is(err, fault.Conflict) {
		t.Errorf("Flush = %v, want a conflict", err)
	}
	if err := f.Remove(t.Context(), core.DurableCopy{Object: "object"}); !fault.Is(err, fault.Conflict) {
		t.Errorf("Remove = %v, want a conflict", err)
	}
}

func (f *fixture) flush(ctx context.Context, v core.Version) (core.DurableCopy, core.Digests, error) {
	flushed, err := f.Flush(ctx, v.ID, []core.Flush{{Version: v}})
	if err != nil {
		return core.DurableCopy{}, core.Digests{}, err
	}
	return flushed[0].Copy, flushed[0].Digests, nil
}
