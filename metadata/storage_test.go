package metadata

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/fleet"
)

// storage stands for the benefactors' disks and the durable tier. It moves
// bytes only where the service says.
type storage struct {
	Copier     // for the methods that no test here reaches
	rig        *rig
	flushFails atomic.Bool

	disks    sync.Mutex
	replicas map[replica]string
	objects  map[string]string
}

type replica struct {
	node  core.NodeID
	chunk core.ChunkID
}

func (s *storage) locked(do func()) {
	s.disks.Lock()
	defer s.disks.Unlock()
	do()
}

func (s *storage) durable() (contents []string) {
	s.locked(func() { contents = slices.Sorted(maps.Values(s.objects)) })
	return contents
}

func (s *storage) replicaCount() (n int) {
	s.locked(func() { n = len(s.replicas) })
	return n
}

func (s *storage) send(ctx context.Context, handle core.Handle, offset core.Bytes, data string) error {
	lease := core.Lease{Handle: handle}
	for data != "" {
		n := min(core.Bytes(len(data)), tinyChunk-offset%tinyChunk)
		id, targets, err := s.rig.Place(ctx, lease, core.Chunk{Offset: offset, Length: n})
		for err == nil && len(targets) > 0 {
			var on []core.NodeID
			for _, h := range targets {
				s.locked(func() { s.replicas[replica{h.Node, id}] = data[:n] })
				on = append(on, h.Node)
			}
			targets, err = s.rig.Stored(ctx, lease, id, on, nil)
		}
		if err != nil {
			return err
		}
		offset, data = offset+n, data[n:]
	}
	return nil
}

func (s *storage) get(h core.Holder, id core.ChunkID) (data string, err error) {
	if s.locked(func() { data = s.replicas[replica{h.Node, id}] }); data == "" {
		err = fault.New(fault.NotFound, "%s has no replica of %s", h.Node, id)
	}
	return data, err
}

func (s *storage) fetch(ctx context.Context, handle core.Handle, pieces ...core.Piece) (string, error) {
	var all strings.Builder
	for _, p := range pieces {
		if p.IsGap() {
			all.Write(make([]byte, p.Length))
			continue
		}
		holders, err := s.rig.Locate(ctx, core.Lease{Handle: handle}, p.Chunk.ID, nil)
		if err != nil {
			return "", err
		}
		data, err := s.get(holders[0], p.Chunk.ID)
		if err != nil {
			return "", err
		}
		all.WriteString(data[p.Offset-p.Chunk.Offset:][:p.Length])
	}
	return all.String(), nil
}

func (s *storage) Recut(ctx context.Context, handle core.Handle, pieces []core.Piece, _ core.Bytes) error {
	for _, p := range pieces {
		data, err := s.fetch(ctx, handle, p)
		if err == nil {
			err = s.send(ctx, handle, p.Offset, data)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *storage) Unspool(id core.ChunkID) {
	s.locked(func() { delete(s.replicas, replica{core.FrontEnd(), id}) })
}

type tier struct{ *storage }

func (t tier) Flush(ctx context.Context, _ core.VersionID, items []core.Flush) ([]core.Flushed, error) {
	at, err := t.flush(ctx, items[0].Handle, items[0].Version)
	return []core.Flushed{{Copy: at}}, err
}

func (t tier) Verify(_ context.Context, want core.Expected, _ core.Effort) (_ core.Verdict, err error) {
	t.locked(func() {
		if _, ok := t.objects[want.At.Object]; !ok {
			err = fault.New(fault.NotFound, "no object %s", want.At.Object)
		}
	})
	return core.Verdict{Proof: core.ByLength}, cmp.Or(t.Answers(t.rig.ctx), err)
}

func (t tier) Answers(context.Context) error {
	if t.flushFails.Load() {
		return fault.New(fault.Unavailable, "the tier is down")
	}
	return nil
}

// The rig never looks for orphans, or slows writers.
func (t tier) Objects(context.Context, func(core.DurableCopy, core.Bytes)) error { panic("unused") }
func (t tier) Written() core.Bytes                                               { panic("unused") }

func (t tier) flush(ctx context.Context, handle core.Handle, v core.Version) (core.DurableCopy, error) {
	if t.flushFails.Load() {
		return core.DurableCopy{}, fault.New(fault.Unavailable, "the tier is down")
	}
	data, err := t.fetch(ctx, handle, v.Pieces(0, v.Size)...)
	if err == nil {
		t.locked(func() { t.objects[v.ID.String()] = data })
	}
	return core.DurableCopy{Object: v.ID.String()}, err
}

func (t tier) Confirm(context.Context, core.DurableCopy, core.Chunk, bool) error { return nil }

func (t tier) Restore(_ context.Context, from core.DurableCopy, c core.Chunk, to core.Holder, _ bool) error {
	t.disks.Lock()
	defer t.disks.Unlock()
	object, ok := t.objects[from.Object]
	if !ok {
		return fault.New(fault.NotFound, "no object %s", from.Object)
	}
	t.replicas[replica{to.Node, c.ID}] = object[c.Offset:c.End()]
	return nil
}

func (t tier) Remove(_ context.Context, at core.DurableCopy) error {
	t.locked(func() { delete(t.objects, at.Object) })
	return nil
}

type agent struct {
	*storage
	id core.NodeID
}

func (agent) Pull(context.Context, fleet.PullOrder) error       { return errors.ErrUnsupported }
func (agent) Rebuild(context.Context, core.Rebuild, bool) error { return errors.ErrUnsupported }

func (a agent) inventory() (ids []core.ChunkID) {
	a.locked(func() {
		for r := range a.replicas {
			if r.node == a.id {
				ids = append(ids, r.chunk)
			}
		}
	})
	return ids
}

func (a agent) Copy(_ context.Context, c core.Chunk, sources []core.Holder, _ bool) error {
	data, err := a.get(sources[0], c.ID)
	if err == nil {
		a.locked(func() { a.replicas[replica{a.id, c.ID}] = data })
	}
	return err
}

func (a agent) Verify(_ context.Context, c core.Chunk) error {
	_, err := a.get(core.Holder{Node: a.id}, c.ID)
	return err
}

func (a agent) Delete(_ context.Context, ids []core.ChunkID) error {
	a.locked(func() {
		for _, id := range ids {
			delete(a.replicas, replica{a.id, id})
		}
	})
	return nil
}
