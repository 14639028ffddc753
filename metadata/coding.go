package metadata

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
	"github.com/gleaner-grid/gleaner/metadata/fleet"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

const codingEvery = 500 * time.Millisecond

// coder makes the parity of files whose policy asks for it. Until a file has
// parity, replicas protect it.
type coder struct {
	service *Service
	// shardsWanted is the most benefactors that any waiting file needs.
	shardsWanted atomic.Int32

	mu      sync.Mutex
	waiting map[core.VersionID]core.Code
}

// track notes whether a version waits for its parity.
func (c *coder) track(v namespace.Stored) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.waiting, v.ID)
	if v.Code.IsSet() && !v.Coded && v.Size > 0 && v.State == namespace.StateLive {
		c.waiting[v.ID] = v.Code
	}
}

// awaitedCode is zero for a version that is not waiting.
func (c *coder) awaitedCode(id core.VersionID) core.Code {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.waiting[id]
}

func (c *coder) run(ctx context.Context) {
	var failed error
	for pause := codingEvery; pace.Sleep(ctx, pause); {
		c.mu.Lock()
		due := maps.Clone(c.waiting)
		c.mu.Unlock()
		began := time.Now()
		shards := 0
		for _, code := range due {
			shards = max(shards, code.Shards())
		}
		c.shardsWanted.Store(int32(shards))
		for id, code := range due {
			err := c.encode(ctx, id, code)
			if err != nil && failed == nil && ctx.Err() == nil {
				c.service.opts.Log.Warn().Err(err).Stringer("version", id).Msg("parity could not be made; it is tried again")
			}
			failed = err
		}
		pause = codingEvery
		if len(due) == c.waitingCount() { // none could be encoded, so wait longer
			pause = max(pause, min(time.Minute, time.Since(began)*pausePerWork))
		}
	}
}

func (c *coder) waitingCount() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.waiting)
}

// encode does nothing while there are too few benefactors, or part of the file is on none.
func (c *coder) encode(ctx context.Context, id core.VersionID, code core.Code) error {
	ref := c.service.fleet.Retain(id)
	if ref == nil {
		return nil
	}
	r := c.service.read(ref)
	defer r.Close()
	if c.service.fleet.Online() < code.Shards() || c.service.fleet.Exposure(id).Online < ref.Size() {
		return nil
	}
	draft, err := c.service.fleet.BeginDraft(ctx, fleet.DraftPlan{ID: c.service.newVersionID(), Replicas: 1, Width: core.MaxWidth, ChunkSize: c.service.opts.ChunkSize, Scratch: true})
	if err != nil {
		return err
	}
	defer draft.Release()
	draft.ForParity(ref, code)
	made := &parityUpload{draft: draft}
	handle := c.service.leases.add(made)
	defer c.service.leases.remove(handle)
	for group := range slices.Chunk(ref.Content().Chunks, int(code.Data)) {
		var pieces []core.Piece
		for _, chunk := range group {
			pieces = append(pieces, ref.Pieces(ranges.Range{Start: chunk.Offset, End: chunk.End()}, 1)...)
		}
		if err := c.service.opts.Copier.Encode(ctx, r.handle, pieces, code.Parity, handle); err != nil {
			return err
		}
	}
	if err := c.service.puller.saveSums(ctx, id); err != nil {
		return err
	}
	err = c.service.namespace.Rewrite(ctx, id, func(v *namespace.Stored) { v.Code, v.Parity = code, made.chunks })
	if fault.Is(err, fault.NotFound) {
		return nil
	}
	return err
}

// parityUpload stores a version's parity chunks, one at a time.
type parityUpload struct {
	draft  *fleet.OpenDraft
	chunks []core.Chunk
}

func (p *parityUpload) Place(ctx context.Context, asker core.NodeID, c core.Chunk) (core.ChunkID, []core.Holder, error) {
	id, targets, err := p.draft.Place(asker, c)
	targets, err = p.draft.AwaitRoom(ctx, asker, id, targets, err)
	return id, targets, err
}

func (p *parityUpload) Stored(ctx context.Context, asker core.NodeID, id core.ChunkID, on []core.NodeID, failures []core.Failure) ([]core.Holder, error) {
	c, targets, err := p.draft.Stored(asker, id, on, failures)
	if targets, err = p.draft.AwaitRoom(ctx, asker, id, targets, err); err == nil && len(targets) == 0 {
		p.chunks = append(p.chunks, c)
	}
	return targets, err
}
