package metadata_test

import (
	"context"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/chunk/chunkstore"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/seal"
	"github.com/gleaner-grid/gleaner/internal/security/ticket"
	"github.com/gleaner-grid/gleaner/internal/store"
	"github.com/gleaner-grid/gleaner/internal/system/disk/crashfs"
	"github.com/gleaner-grid/gleaner/internal/testbed"
	"github.com/gleaner-grid/gleaner/metadata"
	"github.com/gleaner-grid/gleaner/metadata/fleet"
	"github.com/gleaner-grid/gleaner/metadata/kv"
	"github.com/gleaner-grid/gleaner/metadata/kv/bolt"
	"github.com/gleaner-grid/gleaner/metadata/registry"
)

const (
	siteChunk = 64
	unlimited = 1 << 60
)

func owner() core.User { return core.User{Name: "owner"} }

// site is a real Service on bbolt on ext4, and real chunk stores on crashfs,
// all on one fuse. It blows before any call to a benefactor's disk, or just
// before or after a commit of the database; never within one.
type site struct {
	t       *testing.T
	ext4    *testbed.Ext4
	desks   []*desk
	fuse    atomic.Int64 // the calls that are left
	store   kv.Store
	service *metadata.Service
	halt    func()
}

func newSite(t *testing.T, seed uint64) *site {
	s := &site{t: t, ext4: testbed.New(t).Ext4()}
	for i := range byte(3) {
		d := &desk{site: s, id: core.NodeID{i + 1}, fs: crashfs.New(seed + uint64(i))}
		d.fs.Inject(func(crashfs.Op, string) error { return s.draw() })
		s.desks = append(s.desks, d)
	}
	return s
}

func (s *site) dark() bool { return s.fuse.Load() < 0 }

func (s *site) draw() error {
	if s.fuse.Add(-1) < 0 {
		return crashfs.ErrPowerCut
	}
	return nil
}

func (s *site) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *site) boot() {
	s.fuse.Store(unlimited)
	ctx := s.t.Context()
	var err error
	s.store, err = bolt.Open(filepath.Join(s.ext4.Dir, "metadata.db"))
	s.must(err)
	store := fused{s.store, s}
	records, err := registry.Open(ctx, store, time.Now)
	s.must(err)
	s.service, err = metadata.Open(ctx, metadata.Options{
		Store: store, Registry: records, Copier: copier{site: s}, TicketKey: ticket.Key("cluster key"), Log: zerolog.Nop(),
		Replicas: 2, StripeWidth: 3, ChunkSize: siteChunk, Grace: time.Hour, Trash: 3 * time.Second, Patience: time.Minute,
	})
	s.must(err)
	for i, d := range s.desks {
		d.chunks, err = chunkstore.Open(chunkstore.Options{Dir: "/chunks", Space: core.GiB, FS: d.fs, MustExist: d.chunks != nil})
		s.must(err)
		presence, err := s.service.Benefactors().Connect(fleet.Hello{
			ID: d.id, Addr: fmt.Sprintf("desk%d.invalid:1", i), Heartbeat: fleet.Heartbeat{Space: core.GiB, Free: core.GiB},
		}, d)
		s.must(err)
		presence.Inventory(d.chunks.Inventory(), true)
	}
	if why := s.service.Admin().Frozen(); why != "" {
		s.t.Fatalf("deletion is frozen: %s", why)
	}
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	running.Go(func() { s.service.Run(ctx) })
	s.halt = func() {
		cancel()
		running.Wait()
	}
}

func (s *site) shutDown() {
	s.halt()
	s.must(s.store.Close())
}

func (s *site) reboot() {
	s.halt()
	s.ext4.PowerCut(s.shutDown)
	for _, d := range s.desks {
		d.fs.Restart()
	}
	s.boot()
}

// send does as a mover does, with a checkpoint after each chunk.
func (s *site) send(u store.Upload, data string) error {
	ctx, lease := s.t.Context(), core.Lease{Handle: u.Handle()}
	for offset := u.Start(); data != ""; {
		c := core.Chunk{Offset: offset, Length: min(core.Bytes(len(data)), siteChunk-offset%siteChunk)}
		c.Sum = sumOf(data[:c.Length])
		id, targets, err := s.service.Place(ctx, lease, c)
		for c.ID = id; err == nil && len(targets) > 0; {
			var on []core.NodeID
			for _, h := range targets {
				if err := s.desk(h).put(ctx, c, data[:c.Length]); err != nil {
					return err
				}
				on = append(on, h.Node)
			}
			targets, err = s.service.Stored(ctx, lease, id, on, nil)
		}
		if err == nil {
			_, err = u.Checkpoint(ctx)
		}
		if err != nil {
			return err
		}
		offset, data = c.End(), data[c.Length:]
	}
	return nil
}

func sumOf(data string) core.Sum {
	var table checksum.Builder
	_, _ = io.WriteString(&table, data)
	return table.Table().Sum()
}

func (s *site) desk(h core.Holder) *desk { return s.desks[h.Node[0]-1] }

type copier struct {
	metadata.Copier // for the methods that no test here reaches
	site            *site
}

func (c copier) ReadReplica(_ context.Context, w io.Writer, chunk core.Chunk, from core.Holder, _ *seal.Key) error {
	data, err := c.site.desk(from).get(chunk)
	if err == nil && sumOf(data) != chunk.Sum {
		err = fault.New(fault.Corrupt, "the replica is damaged")
	}
	if err == nil {
		_, err = io.WriteString(w, data)
	}
	return err
}

type fused struct {
	kv.Store
	site *site
}

func (f fused) Update(ctx context.Context, fn func(kv.Txn) error) error {
	if err := f.site.draw(); err != nil {
		return err
	}
	if err := f.Store.Update(ctx, fn); err != nil {
		return err
	}
	return f.site.draw()
}

// desk is a benefactor without its network.
type desk struct {
	fleet.Agent // for the methods that no test here reaches
	site        *site
	id          core.NodeID
	fs          *crashfs.FS
	chunks      *chunkstore.Store
}

func (d *desk) put(ctx context.Context, c core.Chunk, data string) error {
	return d.chunks.Put(ctx, c.ID, c.Length, c.Sum, strings.NewReader(data))
}

func (d *desk) get(c core.Chunk) (string, error) {
	replica, err := d.chunks.Open(c.ID)
	if err != nil {
		return "", err
	}
	defer replica.Close()
	section, err := replica.Section(0, c.Length)
	if err != nil {
		return "", err
	}
	data, err := io.ReadAll(section)
	return string(data), err
}

func (d *desk) Copy(ctx context.Context, c core.Chunk, sources []core.Holder, _ bool) error {
	data, err := d.site.desk(sources[0]).get(c)
	if err != nil {
		return err
	}
	return d.put(ctx, c, data)
}

func (d *desk) Verify(ctx context.Context, c core.Chunk) error {
	_, err := d.chunks.Verify(ctx, c.ID)
	return err
}

func (d *desk) Delete(_ context.Context, ids []core.ChunkID) error {
	for _, id := range ids {
		if err := d.chunks.Delete(id); err != nil {
			return err
		}
	}
	return nil
}
