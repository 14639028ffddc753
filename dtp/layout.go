package dtp

import (
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/transfer"
)

const (
	// defaultStripeBlock is the default size of a chunk, so that a Gleaner at
	// the other end gets whole chunks on each benefactor.
	defaultStripeBlock = 4 * core.MiB
	// maxInterleavings bounds the slices that a partition is sent in.
	maxInterleavings = 1024
)

func stripeBlock(layout transfer.Layout, d transfer.Download, receivers int) core.Bytes {
	switch {
	case layout.Partitioned:
		return max(1, (d.Wanted.End()-d.Base+core.Bytes(receivers)-1)/core.Bytes(receivers))
	case layout.Block > 0:
		return layout.Block
	}
	return defaultStripeBlock
}

// sendingOrder is file order, except that partitions go a slice of each at a
// time: otherwise all receivers but one would wait.
func (dl *download) sendingOrder() []ranges.Range {
	if !dl.terms.Layout.Partitioned || len(dl.targets) == 1 {
		return slices.Clone(dl.Wanted)
	}
	done := dl.Wanted.Missing(ranges.Range{End: dl.Wanted.End()})
	slice := max(defaultStripeBlock, dl.stripeBlock/maxInterleavings)
	var order []ranges.Range
	for at := core.Bytes(0); at < dl.stripeBlock; at += slice {
		for start := dl.Base; start < dl.Wanted.End(); start += dl.stripeBlock {
			end := min(start+at+slice, start+dl.stripeBlock, dl.Wanted.End())
			order = append(order, done.Missing(ranges.Range{Start: start + at, End: end})...)
		}
	}
	return order
}
