package fetch_test

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/fetch"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/fleettest"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/locations"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/repair"
)

// source is an origin that gives every chunk with one checksum.
type source struct {
	repair.OriginProver
	sum   core.Sum
	given atomic.Int32
}

func (s *source) Pull(ctx context.Context, p *fetch.Pull) error {
	for _, c := range p.Remaining() {
		c.Sum = s.sum
		id, targets, err := p.Place(ctx, c)
		if err == nil {
			_, err = p.Stored(ctx, id, []core.NodeID{targets[0].Node}, nil)
		}
		if err != nil {
			return err
		}
		s.given.Add(1)
	}
	return nil
}

// importing returns a fetcher, and an import of eight chunks that is being read and has no replicas.
func importing(b *fleettest.Bed, from *source) (*fetch.Fetcher, *repair.Scheduler, *locations.Version) {
	b.Index.HasOrigins = true
	k := b.Cache()
	s := b.Repairs(k, nil)
	f := fetch.New(b.Loop, b.Members, b.Index, b.Deletions, k, s, from, 2)
	s.Fetch = f.Request
	b.Join(1, 100)
	b.Join(2, 100)
	v := b.Put(8, locations.Terms{Replicas: 1, Origin: &core.Origin{URL: "https://origin.invalid/file", Ranged: true}})
	return f, s, b.Index.Retain(v.ID)
}

func run(b *fleettest.Bed, f *fetch.Fetcher) {
	for range 10 {
		f.Dispatch(b.Context())
		b.Pass(time.Second)
	}
}

func TestReadersShareAFillThatFetchesEachChunkOnce(t *testing.T) {
	fleettest.Run(t, func(b *fleettest.Bed) {
		from := &source{sum: 1}
		f, _, v := importing(b, from)
		for range 2 {
			f.Prefetch(v, ranges.Of(0, v.Size), false)
			f.Dispatch(b.Context())
		}
		run(b, f)
		fleettest.Want(b, "chunks given", from.given.Load(), 8)
		fleettest.Want(b, "bytes online", b.Index.Exposure(v.ID).Online, v.Size)
		fleettest.Want(b, "Filling", f.Filling(v), false)
	})
}

func TestOtherBytesThanBeforeAreRefused(t *testing.T) {
	fleettest.Run(t, func(b *fleettest.Bed) {
		f, s, v := importing(b, &source{sum: 2})
		w := s.Want(v.Chunks[3], 1, nil, core.FrontEnd())
		s.Dispatch(b.Context())
		run(b, f)
		fleettest.Want(b, "the reader's error", fault.KindOf(w.Await(b.Context())), fault.Unavailable)
		fleettest.Want(b, "waits left", len(s.Waits()), 0)
		fleettest.Want(b, "stored or busy", f.FetchedBytes > 0 || v.Chunks[3].Busy, false)
	})
}

func TestChunksAheadOfAReaderAreUnreadUntilItComes(t *testing.T) {
	fleettest.Run(t, func(b *fleettest.Bed) {
		f, _, v := importing(b, &source{sum: 1})
		v.Unadmitted = v.Size
		f.Prefetch(v, ranges.Of(0, 2*fleettest.ChunkSize), false)
		run(b, f)
		first, second := v.Chunks[0], v.Chunks[1]
		fleettest.Want(b, "the residency", first.Residency, locations.Transient)
		fleettest.Want(b, "UnreadBytes", f.UnreadBytes(), 2*first.Footprint())
		f.MarkRead(first)
		fleettest.Want(b, "Unread", [2]bool{first.Unread, second.Unread}, [2]bool{false, true})
		b.Index.Release(v)
		run(b, f)
		fleettest.Want(b, "anything left after the reader", f.Filling(v) || second.Unread, false)
	})
}
