package dtp

import (
	"context"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/pages"
	"github.com/gleaner-grid/gleaner/internal/ranges"
	"github.com/gleaner-grid/gleaner/internal/transfer"
	"github.com/gleaner-grid/gleaner/internal/wire"
)

const (
	// A sender may run this far ahead of the first byte that is not yet sent.
	// Receivers that must put blocks in order give up at about 256 MiB.
	maxSkew = 192 * core.MiB
	// dealWindow bounds the pieces that are on offer at once.
	dealWindow = 96
	// Near the end pieces are dealt in slices, down to this size, so that all
	// senders finish together.
	minSlice = 2 * pages.Size
	// A sender works on two pieces at once, so that its link is not idle
	// between orders; on more if it has many connections or must fetch them.
	minHands, maxHands = 2, 8
)

// dealer hands a download's pieces to senders as they ask, in about file
// order. A faster sender asks more often, so it sends more.
type dealer struct {
	mu      sync.Mutex
	changed *sync.Cond
	cursor  cursor
	offered []core.Piece
	// inHand holds the offsets of the pieces being sent.
	inHand []core.Bytes
	// left counts the bytes that have not been dealt.
	left, sent core.Bytes
	lastSender *port
	// paused ends a round: no more is dealt until the next.
	paused bool
}

func newDealer(d transfer.Download) *dealer {
	w := &dealer{cursor: cursor{d.Reading, slices.Clone(d.Wanted)}, left: d.Wanted.Total()}
	w.changed = sync.NewCond(&w.mu)
	return w
}

func (w *dealer) done() bool { return w.left == 0 }

// rest returns the bytes that are still to be sent.
func (w *dealer) rest() ranges.Set {
	var rest ranges.Set
	for _, p := range w.offered {
		rest = rest.Add(ranges.Range{Start: p.Offset, End: p.Offset + p.Length})
	}
	for _, r := range w.cursor.rest {
		rest = rest.Add(r)
	}
	return rest
}

// deal runs one round: until all is sent, or a benefactor says that it is stopping.
func (dl *download) deal(ctx context.Context, w *dealer, carriers []*port) (leavers []*port, err error) {
	w.paused = false
	hands, ctx := errgroup.WithContext(ctx)
	for _, p := range carriers {
		count := min(maxHands, max(minHands, p.streams)*len(dl.targets))
		if p.isRelay() {
			count = maxHands
		}
		for range min(count, pages.Count(dl.Wanted.Total())) {
			hands.Go(func() error {
				for piece, ok := w.take(p, carriers); ok; piece, ok = w.take(p, carriers) {
					result, err := dl.sendPiece(ctx, p, piece)
					w.update(func() {
						w.settle(p, piece, result)
						if result.GetLeaving() && !slices.Contains(leavers, p) {
							leavers = append(leavers, p)
						}
						w.paused = w.paused || err != nil || result.GetLeaving()
					})
					if err != nil {
						return err
					}
				}
				return nil
			})
		}
	}
	err = hands.Wait()
	return leavers, err
}

func (dl *download) sendPiece(ctx context.Context, p *port, piece core.Piece) (*wire.DataResult, error) {
	order := dl.order(p, dl.terms)
	order.Body = &wire.DataOrder_Send{Send: &wire.Send{
		Handle: string(dl.Reading.Handle()), Pieces: []*wire.Piece{wire.FromPiece(piece)}, Base: int64(dl.Base),
	}}
	return p.executor.Do(ctx, order, nil)
}

func (w *dealer) update(change func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	change()
	w.changed.Broadcast()
}

func (w *dealer) settle(p *port, piece core.Piece, result *wire.DataResult) {
	w.inHand = slices.DeleteFunc(w.inHand, func(offset core.Bytes) bool { return offset == piece.Offset })
	if result.GetRetired() {
		at, _ := slices.BinarySearchFunc(w.offered, piece, func(a, b core.Piece) int { return int(a.Offset - b.Offset) })
		w.offered, w.left = slices.Insert(w.offered, at, piece), w.left+piece.Length
		return
	}
	w.sent, w.lastSender = w.sent+core.Bytes(result.GetBytes()), p
}

// take waits for a piece that p holds, or that no carrier holds.
func (w *dealer) take(p *port, carriers []*port) (core.Piece, bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for ; !w.paused && w.left > 0; w.changed.Wait() {
		for more := true; more && len(w.offered) < dealWindow*3/4; {
			pieces := w.cursor.next(dealWindow - len(w.offered))
			w.offered, more = append(w.offered, pieces...), len(pieces) > 0
		}
		if i := w.choose(p, carriers); i >= 0 {
			w.changed.Broadcast() // the window may move on
			return w.cut(i, len(carriers)), true
		}
	}
	return core.Piece{}, false
}

func (w *dealer) choose(p *port, carriers []*port) int {
	first := slices.Min(append(slices.Clone(w.inHand), w.offered[0].Offset))
	for i, piece := range w.offered {
		if piece.Offset-first >= maxSkew {
			break
		}
		if p.holds(piece) || !slices.ContainsFunc(carriers, func(other *port) bool { return other.holds(piece) }) {
			return i
		}
	}
	return -1
}

func (p *port) holds(piece core.Piece) bool {
	return slices.ContainsFunc(piece.Holders, func(h core.Holder) bool { return h.Node == p.node })
}

// cut takes the i'th piece on offer, or its first slice.
func (w *dealer) cut(i, senders int) core.Piece {
	piece := w.offered[i]
	slice := max(minSlice, w.left/core.Bytes(2*minHands*senders)/pages.Size*pages.Size)
	if senders > 1 && piece.Length > slice {
		piece.Length = slice
		w.offered[i].Offset += slice
		w.offered[i].Length -= slice
	} else {
		w.offered = slices.Delete(w.offered, i, i+1)
	}
	w.left, w.inHand = w.left-piece.Length, append(w.inHand, piece.Offset)
	return piece
}
