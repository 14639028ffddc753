package uplink

import (
	"context"
	"time"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/security/seal"
	"github.com/gleaner-grid/gleaner/internal/transfer"
)

// callTime bounds a call that no client can cancel, and that waits for nothing but the leader.
const callTime = time.Minute

// opening outlasts its caller's context, or the leader might keep a handle that nobody has heard of.
func opening[Reply any](ctx context.Context, u *Uplink, do func(context.Context, *link) (*Reply, error)) (*link, *Reply, error) {
	l, err := u.link(ctx)
	if err != nil {
		return nil, nil, err
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), callTime)
	defer cancel()
	reply, err := do(ctx, l)
	return l, reply, explain(ctx, err)
}

// Key implements chunkio.KeyKeeper.
func (u *Uplink) Key(handle core.Handle) *seal.Key {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.keys[handle]
}

// keepKey forgets a handle's key if given none.
func (u *Uplink) keepKey(handle string, key []byte) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.keys[core.Handle(handle)] = seal.FromBytes(key); len(key) == 0 {
		delete(u.keys, core.Handle(handle))
	}
}

func (l *link) release(handle string, cause error) {
	l.uplink.keepKey(handle, nil)
	ctx, cancel := context.WithTimeout(context.Background(), callTime)
	defer cancel()
	_, _ = l.Release(ctx, &wire.Ending{Handle: handle, Cause: wire.FromError(cause)}) // or it ends with the link
}

// OpenRead implements pi.Files.
func (u *Uplink) OpenRead(ctx context.Context, who core.User, p core.Path) (transfer.Reading, error) {
	l, begun, err := opening(ctx, u, func(ctx context.Context, l *link) (*wire.ReadBegun, error) { return l.OpenRead(ctx, named(who, p)) })
	if err != nil {
		return nil, err
	}
	u.keepKey(begun.GetHandle(), begun.GetKey())
	return reading{l, begun}, nil
}

type reading struct {
	link  *link
	begun *wire.ReadBegun
}

func (r reading) Handle() core.Handle { return core.Handle(r.begun.GetHandle()) }
func (r reading) Size() core.Bytes    { return core.Bytes(r.begun.GetSize()) }
func (r reading) Key() *seal.Key      { return seal.FromBytes(r.begun.GetKey()) }
func (r reading) Close()              { r.link.release(r.begun.GetHandle(), nil) }

func (r reading) Import() (version core.VersionID, imported bool) {
	copy(version[:], r.begun.GetVersion())
	return version, r.begun.GetImported()
}

func (r reading) about(wanted ranges.Set, most int) *wire.Wanted {
	return &wire.Wanted{Handle: r.begun.GetHandle(), Ranges: wire.Map(wanted, wire.FromRange), Most: uint32(most)}
}

func (r reading) Prepare(ctx context.Context, wanted ranges.Set) error {
	_, err := r.link.Prepare(ctx, r.about(wanted, 0))
	return explain(ctx, err)
}

func (r reading) Senders(wanted ranges.Set) []core.Share {
	ctx, cancel := context.WithTimeout(context.Background(), callTime)
	defer cancel()
	reply, _ := r.link.Senders(ctx, r.about(wanted, 0)) // with none the relay sends, and meets the fault
	return wire.Map(reply.GetShares(), (*wire.Share).Core)
}

func (r reading) Pieces(part ranges.Range, most int) ([]core.Piece, error) {
	if part.Start >= part.End {
		return nil, nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), callTime)
	defer cancel()
	// The seals of an encrypted file's pieces must fit in one reply.
	const mostSealed = 32
	if r.Key() != nil {
		most = min(most, mostSealed)
	}
	reply, err := r.link.Pieces(ctx, r.about(ranges.Set{part}, most))
	return wire.Map(reply.GetPieces(), (*wire.Piece).Core), explain(ctx, err)
}

// OpenWrite implements pi.Files.
func (u *Uplink) OpenWrite(ctx context.Context, who core.User, p core.Path, intent transfer.Intent) (transfer.Upload, error) {
	l, begun, err := opening(ctx, u, func(ctx context.Context, l *link) (*wire.WriteBegun, error) {
		return l.OpenWrite(ctx, &wire.Intent{
			What: named(who, p), Kind: uint32(intent.Kind), Held: wire.Map(intent.Held, wire.FromRange),
			Offset: int64(intent.Offset), Announced: int64(intent.Announced), Client: intent.Client.String(),
		})
	})
	if err != nil {
		return nil, err
	}
	u.keepKey(begun.GetHandle(), begun.GetKey())
	return &upload{l, begun, intent.Expected}, nil
}

type upload struct {
	link     *link
	begun    *wire.WriteBegun
	expected *checksum.Digest
}

func (u *upload) Handle() core.Handle      { return core.Handle(u.begun.GetHandle()) }
func (u *upload) ChunkSize() core.Bytes    { return core.Bytes(u.begun.GetChunkSize()) }
func (u *upload) Key() *seal.Key           { return seal.FromBytes(u.begun.GetKey()) }
func (u *upload) Start() core.Bytes        { return core.Bytes(u.begun.GetStart()) }
func (u *upload) Replaces() bool           { return u.begun.GetReplaces() }
func (u *upload) Expect(d checksum.Digest) { u.expected = &d }
func (u *upload) Abandon(cause error)      { u.link.release(u.begun.GetHandle(), cause) }

func (u *upload) Checkpoint(ctx context.Context) (ranges.Set, error) {
	saved, err := u.link.Checkpoint(ctx, &wire.Ending{Handle: u.begun.GetHandle()})
	return wire.Map(saved.GetRanges(), (*wire.Range).Core), explain(ctx, err)
}

func (u *upload) Commit(ctx context.Context) error {
	u.link.uplink.keepKey(u.begun.GetHandle(), nil)
	ending := &wire.Ending{Handle: u.begun.GetHandle()}
	if u.expected != nil {
		ending.Algorithm, ending.Checksum = string(u.expected.Algorithm), u.expected.Value
	}
	_, err := u.link.Commit(ctx, ending)
	if err = explain(ctx, err); err != nil && ctx.Err() != nil {
		u.Abandon(err) // the call may never have left
	}
	return err
}

// Locate implements core.Broker. Like the two that follow, it is for a transfer that has begun, and so waits for no new leader.
func (u *Uplink) Locate(ctx context.Context, lease core.Lease, id core.ChunkID, failures []core.Failure) ([]core.Holder, error) {
	broker, err := u.broker()
	if err != nil {
		return nil, err
	}
	return broker.Locate(ctx, lease, id, failures)
}

// Place implements core.Broker.
func (u *Uplink) Place(ctx context.Context, lease core.Lease, c core.Chunk) (core.ChunkID, []core.Holder, error) {
	broker, err := u.broker()
	if err != nil {
		return core.ChunkID{}, nil, err
	}
	return broker.Place(ctx, lease, c)
}

// Stored implements core.Broker.
func (u *Uplink) Stored(ctx context.Context, lease core.Lease, id core.ChunkID, on []core.NodeID, failures []core.Failure) ([]core.Holder, error) {
	broker, err := u.broker()
	if err != nil {
		return nil, err
	}
	return broker.Stored(ctx, lease, id, on, failures)
}

func (u *Uplink) broker() (core.Broker, error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.current == nil {
		return nil, wire.NoLeader()
	}
	return u.current.broker, nil
}
