package fleet

import (
	"context"
	"errors"
	"time"

	"github.com/gleaner-grid/gleaner/internal/chunk/chunkstore"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// desk is a simulated benefactor.
type desk struct {
	w     *world
	id    core.NodeID
	name  string
	space core.Bytes
	// disk holds true for a good replica, and false for a damaged one.
	disk       map[core.ChunkID]bool
	link       *link
	connection *Connection
}

// link is one connection of a desk, and its Agent.
type link struct {
	*desk
	cut chan struct{}
}

func (*link) Pull(context.Context, PullOrder) error { return errors.ErrUnsupported }

func (l *link) Rebuild(context.Context, core.Rebuild, bool) error {
	return errors.ErrUnsupported
}

type order struct {
	verb  string
	to    *desk
	chunk core.ChunkID
}

func (d *desk) write(id core.ChunkID, good bool) { d.w.locked(func() { d.disk[id] = good }) }
func (d *desk) wipe()                            { d.w.locked(func() { clear(d.disk) }) }

func (d *desk) heartbeat() Heartbeat {
	used := core.Bytes(len(d.ids())) * chunkstore.Footprint(chunkSize)
	return Heartbeat{Space: d.space, Used: used, Free: d.space - used}
}

// connect says hello, and sends no inventory.
func (d *desk) connect() {
	l := &link{d, make(chan struct{})}
	d.w.locked(func() { d.link = l })
	var err error
	d.connection, err = d.w.Connect(Hello{ID: d.id, Name: d.name, Addr: d.name + ".invalid:1", Heartbeat: d.heartbeat()}, l)
	d.w.must(err)
}

func (d *desk) join() {
	d.connect()
	d.connection.Inventory(d.ids(), true)
}

func (d *desk) leave() {
	d.connection.Close(nil)
	d.connection = nil
	d.w.locked(func() {
		close(d.link.cut)
		d.link = nil
	})
}

// note records an order, and returns the fault to inject.
func (w *world) note(o order) (err error) {
	w.locked(func() {
		w.orders = append(w.orders, o)
		if w.fail != nil {
			err = w.fail(o)
		}
	})
	return err
}

func (l *link) spend(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-l.cut:
		return errOffline()
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (l *link) receive(ctx context.Context, verb string, id core.ChunkID) error {
	refusal := l.w.note(order{verb, l.desk, id})
	if err := l.spend(ctx, orderTime); err != nil {
		return err
	}
	return refusal
}

func (l *link) Copy(ctx context.Context, c core.Chunk, sources []core.Holder, _ bool) error {
	if err := l.receive(ctx, "copy", c.ID); err != nil {
		return err
	}
	for _, h := range sources {
		source, good := l.w.desk(h.Node), false
		l.w.locked(func() { good = source.link != nil && source.disk[c.ID] })
		if good {
			l.write(c.ID, true)
			return nil
		}
	}
	return errOffline()
}

func (l *link) Verify(ctx context.Context, c core.Chunk) error {
	if err := l.receive(ctx, "verify", c.ID); err != nil {
		return err
	}
	var good, held bool
	l.w.locked(func() { good, held = l.disk[c.ID] })
	switch {
	case !held:
		return fault.New(fault.NotFound, "no such replica")
	case !good:
		return fault.New(fault.Corrupt, "damaged replica")
	}
	return nil
}

func (l *link) Delete(ctx context.Context, ids []core.ChunkID) error {
	if err := l.receive(ctx, "delete", ids[0]); err != nil {
		return err
	}
	var ackTime time.Duration
	l.w.locked(func() {
		for _, id := range ids {
			delete(l.disk, id)
		}
		ackTime = l.w.ackTime
	})
	return l.spend(ctx, ackTime)
}

// Confirm and Restore make the world a Restorer.
func (w *world) Confirm(context.Context, core.DurableCopy, core.Chunk, bool) error {
	w.state.Lock()
	defer w.state.Unlock()
	return w.unconfirmed
}

func (w *world) Restore(ctx context.Context, _ core.DurableCopy, c core.Chunk, to core.Holder, _ bool) error {
	var l *link
	d := w.desk(to.Node)
	w.locked(func() { l = d.link })
	if l == nil {
		return errOffline()
	}
	err := l.receive(ctx, "restore", c.ID)
	if err == nil {
		d.write(c.ID, true)
	}
	return err
}
