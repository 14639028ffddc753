package remote

import (
	"context"
	"slices"

	"google.golang.org/grpc"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/store"
)

// This file has both ends of each operation of store.Namespace: the Client's
// method, and then the handler of its one RPC.

// Authoriser runs an operation as the user that the caller of ctx may act as, and
// returns a gRPC status. claimed is whom the request names, which only a front end may choose.
type Authoriser func(ctx context.Context, claimed core.User, operation func(who core.User) error) error

// Names serves store.Namespace, to front ends and to the client library alike.
type Names struct {
	wire.UnimplementedLeaderServer
	Store     store.Namespace
	Authorise Authoriser
}

func named(who core.User, p core.Path) *wire.Named {
	return &wire.Named{Who: wire.FromUser(who), Path: []byte(p)}
}

// onPath authorises a request, and checks its path.
func onPath[Reply any](ctx context.Context, n Names, r *wire.Named, do func(core.User, core.Path) (*Reply, error)) (reply *Reply, err error) {
	err = n.Authorise(ctx, r.GetWho().Core(), func(who core.User) error {
		p, err := core.Root.Resolve(string(r.GetPath()))
		if err == nil {
			reply, err = do(who, p)
		}
		return err
	})
	return reply, err
}

// change is onPath for an operation that returns nothing.
func (n Names) change(ctx context.Context, r *wire.Named, do func(context.Context, core.User, core.Path) error) (*wire.Done, error) {
	return onPath(ctx, n, r, func(who core.User, p core.Path) (*wire.Done, error) { return &wire.Done{}, do(ctx, who, p) })
}

// describe is onPath for an operation that returns an entry.
func (n Names) describe(ctx context.Context, r *wire.Named, do func(context.Context, core.User, core.Path) (core.Entry, error)) (*wire.Entry, error) {
	return onPath(ctx, n, r, func(who core.User, p core.Path) (*wire.Entry, error) {
		entry, err := do(ctx, who, p)
		return wire.FromEntry(entry), err
	})
}

func done(_ *wire.Done, err error) error { return err }

func (c *Client) Stat(ctx context.Context, who core.User, p core.Path) (core.Entry, error) {
	entry, err := c.rpc.Stat(ctx, named(who, p))
	return entry.Core(), err
}

func (n Names) Stat(ctx context.Context, r *wire.Named) (*wire.Entry, error) {
	return n.describe(ctx, r, n.Store.Stat)
}

func (c *Client) Readable(ctx context.Context, who core.User, p core.Path) (core.Entry, error) {
	entry, err := c.rpc.Readable(ctx, named(who, p))
	return entry.Core(), err
}

func (n Names) Readable(ctx context.Context, r *wire.Named) (*wire.Entry, error) {
	return n.describe(ctx, r, n.Store.Readable)
}

func (c *Client) List(ctx context.Context, who core.User, dir core.Path, after string, limit int) ([]core.Entry, error) {
	page, err := c.rpc.List(ctx, &wire.ListNamed{Dir: named(who, dir), After: []byte(after), Limit: uint32(limit)})
	return wire.Map(page.GetEntries(), (*wire.Entry).Core), err
}

func (n Names) List(ctx context.Context, r *wire.ListNamed) (*wire.Entries, error) {
	return onPath(ctx, n, r.GetDir(), func(who core.User, p core.Path) (*wire.Entries, error) {
		if r.GetLimit() < 1 || r.GetLimit() > store.MaxPage {
			return nil, fault.New(fault.Invalid, "a page has from 1 to %d entries", store.MaxPage)
		}
		page, err := n.Store.List(ctx, who, p, string(r.GetAfter()), int(r.GetLimit()))
		return &wire.Entries{Entries: wire.Map(page, wire.FromEntry), Last: len(page) < int(r.GetLimit())}, err
	})
}

func (c *Client) Length(ctx context.Context, who core.User, p core.Path) (core.Bytes, bool, error) {
	m, err := c.rpc.Length(ctx, named(who, p))
	return core.Bytes(m.GetLength()), m.GetPartial(), err
}

func (n Names) Length(ctx context.Context, r *wire.Named) (*wire.Measure, error) {
	return onPath(ctx, n, r, func(who core.User, p core.Path) (*wire.Measure, error) {
		length, partial, err := n.Store.Length(ctx, who, p)
		return &wire.Measure{Length: int64(length), Partial: partial}, err
	})
}

func (c *Client) Held(ctx context.Context, who core.User, p core.Path) (core.Bytes, []core.Chunk, error) {
	const maxChunkMessage = 128
	m, err := c.rpc.Held(ctx, named(who, p), grpc.MaxCallRecvMsgSize(store.MaxHeldChunks*maxChunkMessage))
	return core.Bytes(m.GetLength()), wire.Map(m.GetChunks(), (*wire.Chunk).Core), err
}

func (n Names) Held(ctx context.Context, r *wire.Named) (*wire.Measure, error) {
	return onPath(ctx, n, r, func(who core.User, p core.Path) (*wire.Measure, error) {
		length, chunks, err := n.Store.Held(ctx, who, p)
		return &wire.Measure{Length: int64(length), Chunks: wire.Map(chunks, wire.FromChunk)}, err
	})
}

func (c *Client) Mkdir(ctx context.Context, who core.User, p core.Path) error {
	return done(c.rpc.Mkdir(ctx, named(who, p)))
}

func (n Names) Mkdir(ctx context.Context, r *wire.Named) (*wire.Done, error) {
	return n.change(ctx, r, n.Store.Mkdir)
}

func (c *Client) Rmdir(ctx context.Context, who core.User, p core.Path) error {
	return done(c.rpc.Rmdir(ctx, named(who, p)))
}

func (n Names) Rmdir(ctx context.Context, r *wire.Named) (*wire.Done, error) {
	return n.change(ctx, r, n.Store.Rmdir)
}

func (c *Client) Delete(ctx context.Context, who core.User, p core.Path) error {
	return done(c.rpc.Delete(ctx, named(who, p)))
}

func (n Names) Delete(ctx context.Context, r *wire.Named) (*wire.Done, error) {
	return n.change(ctx, r, n.Store.Delete)
}

func (c *Client) Rename(ctx context.Context, who core.User, from, to core.Path) error {
	return done(c.rpc.Rename(ctx, &wire.RenameNamed{From: named(who, from), To: []byte(to)}))
}

func (n Names) Rename(ctx context.Context, r *wire.RenameNamed) (*wire.Done, error) {
	return n.change(ctx, r.GetFrom(), func(ctx context.Context, who core.User, from core.Path) error {
		to, err := core.Root.Resolve(string(r.GetTo()))
		if err != nil {
			return err
		}
		return n.Store.Rename(ctx, who, from, to)
	})
}

func (c *Client) SetAttributes(ctx context.Context, who core.User, p core.Path, a core.Attributes) error {
	return done(c.rpc.SetAttributes(ctx, wire.FromAttributes(named(who, p), a)))
}

func (n Names) SetAttributes(ctx context.Context, r *wire.ChangeNamed) (*wire.Done, error) {
	return n.change(ctx, r.GetWhat(), func(ctx context.Context, who core.User, p core.Path) error {
		return n.Store.SetAttributes(ctx, who, p, r.Core())
	})
}

func (c *Client) Checksum(ctx context.Context, who core.User, p core.Path, a checksum.Algorithm, part ranges.Range) ([]byte, core.Bytes, error) {
	m, err := c.rpc.Checksum(ctx, &wire.HashNamed{What: named(who, p), Algorithm: string(a), Part: wire.FromRange(part)})
	return m.GetChecksum(), core.Bytes(m.GetLength()), err
}

func (n Names) Checksum(ctx context.Context, r *wire.HashNamed) (*wire.Measure, error) {
	return onPath(ctx, n, r.GetWhat(), func(who core.User, p core.Path) (*wire.Measure, error) {
		algorithm, part := checksum.Algorithm(r.GetAlgorithm()), r.GetPart().Core()
		if !slices.Contains(checksum.Algorithms(), algorithm) || part.Start < 0 || part.End < part.Start || part.End > core.MaxFileSize {
			return nil, fault.New(fault.Invalid, "there is no such algorithm, or no file has such a range")
		}
		value, size, err := n.Store.Checksum(ctx, who, p, algorithm, part)
		return &wire.Measure{Length: int64(size), Checksum: value}, err
	})
}

func (c *Client) Space(ctx context.Context, who core.User) (used, free core.Bytes, err error) {
	room, err := c.rpc.Space(ctx, wire.FromUser(who))
	return core.Bytes(room.GetUsed()), core.Bytes(room.GetFree()), err
}

func (n Names) Space(ctx context.Context, claimed *wire.User) (*wire.Room, error) {
	return onPath(ctx, n, &wire.Named{Who: claimed}, func(who core.User, _ core.Path) (*wire.Room, error) {
		used, free, err := n.Store.Space(ctx, who)
		return &wire.Room{Used: int64(used), Free: int64(free)}, err
	})
}
