package remote

import (
	"context"
	"errors"
	"io"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/security/seal"
	"github.com/gleaner-grid/gleaner/internal/store"
)

// Key implements chunkio.KeyKeeper.
func (c *Client) Key(handle core.Handle) *seal.Key {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.keys[handle]
}

// setKey forgets a handle's key if given none.
func (c *Client) setKey(handle string, key []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(key) == 0 {
		delete(c.keys, core.Handle(handle))
	} else {
		c.keys[core.Handle(handle)] = seal.FromBytes(key)
	}
}

// openFile is what a reading and an upload share.
type openFile struct {
	client *Client
	link   *link
	handle string
	key    []byte
}

func (c *Client) opened(l *link, handle string, key []byte) openFile {
	c.setKey(handle, key)
	return openFile{c, l, handle, key}
}

func (f openFile) Handle() core.Handle { return core.Handle(f.handle) }
func (f openFile) Key() *seal.Key      { return seal.FromBytes(f.key) }
func (f openFile) Close()              { f.Abandon(nil) }

func (f openFile) Abandon(cause error) {
	f.client.setKey(f.handle, nil)
	_, _ = f.link.timed.Release(context.Background(), &wire.Ending{Handle: f.handle, Cause: wire.FromError(cause)}) // or it ends with the link
}

// OpenRead outlasts ctx, as OpenWrite does. Otherwise the leader might keep a handle that nobody has heard of.
func (c *Client) OpenRead(ctx context.Context, who core.User, p core.Path) (store.Reading, error) {
	l, err := c.awaitLink(ctx)
	if err != nil {
		return nil, err
	}
	begun, err := l.timed.OpenRead(ctx, named(who, p))
	if err != nil {
		return nil, err
	}
	if begun.Entry == nil { // an older leader
		begun.Entry = &wire.Entry{Size: begun.GetSize(), Version: begun.GetVersion()}
	}
	return reading{c.opened(l, begun.GetHandle(), begun.GetKey()), begun}, nil
}

type reading struct {
	openFile
	begun *wire.ReadBegun
}

func (r reading) Entry() core.Entry { return r.begun.GetEntry().Core() }
func (r reading) Size() core.Bytes  { return core.Bytes(r.begun.GetSize()) }
func (r reading) Imported() bool    { return r.begun.GetImported() }

func (r reading) KnownAdler() (core.Adler, bool) {
	return core.Adler(r.begun.GetAdler()), r.begun.GetAdlerKnown()
}

func (r reading) request(most int, wanted ...ranges.Range) *wire.Wanted {
	return &wire.Wanted{Handle: r.handle, Ranges: wire.Map(wanted, wire.FromRange), Most: uint32(most)}
}

func (r reading) Adler(ctx context.Context) (core.Adler, error) {
	reply, err := r.link.rpc.Adler(ctx, r.request(0))
	return core.Adler(reply.GetAdler()), err
}

func (r reading) Prepare(ctx context.Context, wanted ranges.Set) error {
	return done(r.link.rpc.Prepare(ctx, r.request(0, wanted...)))
}

func (r reading) Prefetch(part ranges.Range) {
	_, _ = r.link.timed.Prefetch(context.Background(), r.request(0, part)) // it is only a hint
}

func (r reading) Senders(wanted ranges.Set) []core.Share {
	reply, _ := r.link.timed.Senders(context.Background(), r.request(0, wanted...)) // with none the relay sends, and meets the fault
	return wire.Map(reply.GetShares(), (*wire.Share).Core)
}

func (r reading) Pieces(part ranges.Range, most int) ([]core.Piece, error) {
	if part.Start >= part.End {
		return nil, nil
	}
	// The seals of an encrypted file's pieces must fit in one reply.
	const mostSealed = 32
	if r.Key() != nil {
		most = min(most, mostSealed)
	}
	reply, err := r.link.timed.Pieces(context.Background(), r.request(most, part))
	return wire.Map(reply.GetPieces(), (*wire.Piece).Core), err
}

func (c *Client) OpenWrite(ctx context.Context, who core.User, p core.Path, intent store.Intent) (store.Upload, error) {
	l, err := c.awaitLink(ctx)
	if err != nil {
		return nil, err
	}
	begun, err := l.timed.OpenWrite(ctx, wire.FromIntent(named(who, p), intent))
	if err != nil {
		return nil, err
	}
	return &upload{openFile: c.opened(l, begun.GetHandle(), begun.GetKey()), begun: begun}, nil
}

type upload struct {
	openFile
	begun    *wire.WriteBegun
	expected checksum.Digest
}

func (u *upload) ChunkSize() core.Bytes    { return core.Bytes(u.begun.GetChunkSize()) }
func (u *upload) Start() core.Bytes        { return core.Bytes(u.begun.GetStart()) }
func (u *upload) Replaces() bool           { return u.begun.GetReplaces() }
func (u *upload) Expect(d checksum.Digest) { u.expected = d }

func (u *upload) Checkpoint(ctx context.Context) (ranges.Set, error) {
	saved, err := u.link.rpc.Checkpoint(ctx, &wire.Ending{Handle: u.handle})
	return wire.Map(saved.GetRanges(), (*wire.Range).Core), err
}

func (u *upload) Commit(ctx context.Context) error {
	u.client.setKey(u.handle, nil)
	_, err := u.link.rpc.Commit(ctx, &wire.Ending{Handle: u.handle, Algorithm: string(u.expected.Algorithm), Checksum: u.expected.Value})
	if err != nil && ctx.Err() != nil {
		u.Abandon(err) // the call may never have left
	}
	return err
}

func (c *Client) ImportTree(ctx context.Context, who core.User, i store.Import, report func(store.Imported)) error {
	l, err := c.awaitLink(ctx)
	if err != nil {
		return err
	}
	stream, err := l.rpc.Import(ctx, &wire.ImportNamed{What: named(who, i.Path), Url: i.URL, Into: i.Into, Recursive: i.Recursive, Lazy: i.Lazy, Refresh: i.Refresh})
	for err == nil {
		var file *wire.Imported
		if file, err = stream.Recv(); err == nil {
			report(store.Imported{Path: core.Path(file.GetPath()), Size: core.Bytes(file.GetSize()), Cached: core.Bytes(file.GetCached()), Err: file.GetFault().Err()})
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return explain(ctx, err)
}
