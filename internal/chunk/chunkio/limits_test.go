package chunkio

import (
	"bytes"
	"context"
	"errors"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/security/ticket"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

// tally is a throttle that only counts, by whether the peer is on loopback.
type tally struct{ near, far atomic.Int64 }

func (t *tally) Pace(_ context.Context, peer netip.Addr, n core.Bytes) error {
	if peer.IsLoopback() {
		t.near.Add(int64(n))
	} else {
		t.far.Add(int64(n))
	}
	return nil
}

func TestEachEndHoldsOnlyRepairsToItsBudget(t *testing.T) {
	for _, end := range []string{"fetching", "serving"} {
		t.Run(end, func(t *testing.T) {
			s := newSite(t, false, 64)
			data := synthetic(1, core.MiB)
			f := s.store(data, core.MiB)
			piece := whole(f.chunks[0])
			piece.Holders = []core.Holder{s.nodes[0].holder(ticket.Read, piece.Chunk)}
			budget := &s.nodes[0].repairOut
			if end == "fetching" {
				budget = new(pace.Limiter)
				s.client.Limits.RepairIn = budget
			}
			budget.Set(8000) // over two minutes for the chunk, and the site allows one

			var got bytes.Buffer
			must(t, f.Copy(s.ctx, &got, []core.Piece{piece}))

			brief, cancel := context.WithTimeout(s.ctx, 200*time.Millisecond)
			defer cancel()
			if err := f.ForRepair().Copy(brief, &got, []core.Piece{piece}); !errors.Is(err, context.DeadlineExceeded) {
				t.Fatalf("a repair beyond its budget ended with %v", err)
			}

			got.Reset()
			time.AfterFunc(50*time.Millisecond, func() { budget.Set(100e6) })
			must(t, f.ForRepair().Copy(s.ctx, &got, []core.Piece{piece}))
			if !bytes.Equal(got.Bytes(), data) {
				t.Fatal("the repair gave other bytes")
			}
		})
	}
}

func TestTheThrottleHearsOfEachByteOnTheNetworkAndForWhom(t *testing.T) {
	const size = int64(core.MiB)
	s := newSite(t, false, 64)
	var ours tally
	s.client.Limits.Throttle = &ours
	f := s.newFile(s.nodes[0])
	f.Session = f.For(func() netip.Addr { return netip.MustParseAddr("192.0.2.1") }) // never dialled

	w := f.NewWriter(s.ctx, core.MiB)
	must(t, w.WriteAt(synthetic(1, core.MiB), 0))
	must(t, w.Close())
	_, err := f.read(whole(f.chunks[0]))
	must(t, err)

	// From the client, to the holder, from the holder, to the client.
	if far, near := ours.far.Load(), ours.near.Load(); far != 4*size || near != 0 {
		t.Errorf("the client's end counted %d bytes for the client and %d for loopback", far, near)
	}
	if got := s.nodes[0].throttle.near.Load(); got != 2*size {
		t.Errorf("the holder counted %d bytes", got)
	}
}
