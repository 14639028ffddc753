package metadata

import (
	"context"
	"fmt"
	"path/filepath"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/ticket"
	"github.com/gleaner-grid/gleaner/internal/store"
	"github.com/gleaner-grid/gleaner/metadata/fleet"
	"github.com/gleaner-grid/gleaner/metadata/kv/bolt"
	"github.com/gleaner-grid/gleaner/metadata/registry"
)

const (
	tinyChunk = 4
	trashTime = time.Minute
	// quiet is long enough for flushes, the trash and deletions to run their course.
	quiet = 2 * trashTime
)

func alice() core.User { return core.User{Name: "alice"} }

// rig is a real Service on a real database, in fake time, over storage in memory.
type rig struct {
	*Service
	*storage
	t    *testing.T
	ctx  context.Context
	path string
	stop func()
}

func withRig(t *testing.T, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, ctx: t.Context(), path: filepath.Join(t.TempDir(), "metadata.db")}
		r.storage = &storage{rig: r, replicas: map[replica]string{}, objects: map[string]string{}}
		r.start()
		defer func() { r.stop() }()
		test(r)
	})
}

func (r *rig) start() {
	store, err := bolt.Open(r.path)
	r.must(err)
	records, err := registry.Open(r.ctx, store, time.Now)
	r.must(err)
	r.Service, err = Open(r.ctx, Options{
		Patience: 90 * time.Second,
		Store:    store, Registry: records, Tier: tier{r.storage}, Copier: r.storage, TicketKey: ticket.Key("cluster key"),
		Replicas: 2, StripeWidth: 3, ChunkSize: tinyChunk, Grace: time.Hour, Trash: trashTime, Log: zerolog.Nop(),
	})
	r.must(err)
	for i := range 3 {
		a := agent{r.storage, core.NodeID{byte(i + 1)}}
		presence, err := r.fleet.Connect(fleet.Hello{
			ID: a.id, Addr: fmt.Sprintf("desk%d.invalid:1", i), Heartbeat: fleet.Heartbeat{Space: core.GiB, Free: core.GiB},
		}, a)
		r.must(err)
		presence.Inventory(a.inventory(), true)
	}
	ctx, cancel := context.WithCancel(r.ctx)
	var running sync.WaitGroup
	running.Go(func() { r.Run(ctx) })
	r.stop = func() {
		cancel()
		running.Wait()
		r.must(store.Close())
	}
}

func (r *rig) restart() {
	r.stop()
	r.start()
}

func (r *rig) pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

// begin opens an upload and sends data as a stream.
func (r *rig) begin(p core.Path, intent store.Intent, data string) (store.Upload, error) {
	u, err := r.OpenWrite(r.ctx, alice(), p, intent)
	if err != nil {
		return nil, err
	}
	return u, r.send(r.ctx, u.Handle(), u.Start(), data)
}

func (r *rig) write(p core.Path, intent store.Intent, data string) error {
	u, err := r.begin(p, intent, data)
	if err != nil {
		return err
	}
	return u.Commit(r.ctx)
}

func (r *rig) interrupt(p core.Path, intent store.Intent, data string) error {
	u, err := r.begin(p, intent, data)
	if err == nil {
		u.Abandon(fault.New(fault.Interrupted, "the client hung up"))
	}
	return err
}

func (r *rig) content(open store.Reading) string {
	r.t.Helper()
	data, err := r.fetch(r.ctx, open.Handle(), open.(*reading).Content().Pieces(0, open.Size())...)
	r.must(err)
	return data
}

// wantFile checks /f, and takes "" to mean that there is no such file.
func (r *rig) wantFile(want string) {
	r.t.Helper()
	open, err := r.OpenRead(r.ctx, alice(), "/f")
	if want == "" && fault.Is(err, fault.NotFound) {
		return
	}
	r.must(err)
	defer open.Close()
	if got := r.content(open); got != want {
		r.t.Fatalf("the file holds %q, want %q", got, want)
	}
}
