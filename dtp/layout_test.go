package dtp

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/transfer"
)

func orderOf(partitioned bool, receivers int, d transfer.Download) []ranges.Range {
	dl := download{channel: &channel{targets: make([]netip.AddrPort, receivers)}, Download: d}
	dl.terms.Layout.Partitioned = partitioned
	dl.stripeBlock = stripeBlock(dl.terms.Layout, d, receivers)
	return dl.sendingOrder()
}

func TestPartitionsTakeTurns(t *testing.T) {
	mib := func(start, end core.Bytes) ranges.Range {
		return ranges.Range{Start: start * core.MiB, End: end * core.MiB}
	}
	d := transfer.Download{Wanted: ranges.Set{mib(0, 12)}}
	if got, want := orderOf(true, 2, d), []ranges.Range{mib(0, 4), mib(6, 10), mib(4, 6), mib(10, 12)}; !slices.Equal(got, want) {
		t.Errorf("partitioned: got %v, want %v", got, want)
	}
	if got := orderOf(false, 2, d); !slices.Equal(got, d.Wanted) {
		t.Errorf("blocked: got %v, want file order", got)
	}
}

func TestEveryWantedByteIsSentOnce(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 300 {
		scale := core.Bytes(1) << random.IntN(40)
		some := func() core.Bytes { return core.Bytes(random.Int64N(int64(scale) + 1)) }
		d, receivers := transfer.Download{Base: some()}, 1+random.IntN(8)
		for range random.IntN(4) {
			start := d.Base + some()
			d.Wanted = d.Wanted.Add(ranges.Range{Start: start, End: start + 1 + some()/3})
		}
		var sent ranges.Set
		var total core.Bytes
		for _, r := range orderOf(true, receivers, d) {
			sent, total = sent.Add(r), total+r.End-r.Start
		}
		if !slices.Equal(sent, d.Wanted) || total != d.Wanted.Total() {
			t.Fatalf("of %v from %d to %d receivers, %d bytes are sent: %v", d.Wanted, d.Base, receivers, total, sent)
		}
	}
}
