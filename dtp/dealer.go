package dtp

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/gleaner-grid/gleaner/internal/chunk/pages"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/store"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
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
	// orderedBatch is how many pieces a single sender gets at once.
	orderedBatch = 32
)

// dealer hands a download's pieces to senders as they ask, in about
// the order given. A faster sender asks more often, so it sends more.
type dealer struct {
	mu      sync.Mutex
	changed *sync.Cond
	cursor  cursor
	offered []offer
	// listed counts the bytes that have been put on offer.
	listed core.Bytes
	// inHand holds the turns of the pieces being sent.
	inHand []core.Bytes
	// left counts the bytes that have not been dealt.
	left, sent core.Bytes
	lastSender *port
	// paused ends a round: no more is dealt until the next.
	paused bool
}

// offer is a piece, and how many bytes come before it in the order of sending.
type offer struct {
	core.Piece
	turn core.Bytes
}

func newDealer(reading store.Reading, order []ranges.Range) *dealer {
	w := &dealer{cursor: cursor{reading: reading, rest: order}, left: ranges.Set(order).Total()}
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
		var meter pace.Meter // under the dealer's lock
		defer func() { dl.front.opts.Observe(p.node, meter.Bytes, meter.Busy) }()
		for range min(count, pages.Count(dl.Wanted.Total())) {
			hands.Go(func() error {
				for piece, ok := w.take(p, carriers); ok; piece, ok = w.take(p, carriers) {
					w.update(meter.Begin)
					result, err := dl.sendPieces(ctx, p, nil, piece.Piece)
					w.update(func() {
						meter.End(core.Bytes(result.GetBytes()))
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
	return leavers, cmp.Or(err, w.cursor.err)
}

// dealInOrder is deal for a single sender, which reads ahead from the others.
func (dl *download) dealInOrder(ctx context.Context, w *dealer, carriers []*port) (leavers []*port, err error) {
	for p := carriers[0]; !w.done(); {
		before := slices.Clone(w.cursor.rest)
		pieces := w.cursor.next(orderedBatch)
		if w.cursor.err != nil {
			return nil, w.cursor.err
		}
		result, err := dl.sendPieces(ctx, p, nil, pieces...)
		if err != nil {
			return nil, err
		}
		if sent := core.Bytes(result.GetBytes()); result.GetRetired() {
			w.cursor.rest = before
		} else {
			w.sent, w.left, w.lastSender = w.sent+sent, w.left-sent, p
		}
		if result.GetLeaving() {
			return []*port{p}, nil
		}
	}
	return nil, nil
}

// sendAtOnce does the whole of a small transfer on one port with one order. If
// it is not done, nothing has been sent.
func (dl *download) sendAtOnce(ctx context.Context) (done bool, err error) {
	if len(dl.ports) != 1 || len(dl.Wanted) != 1 || dl.Wanted.Total() > pages.Size {
		return false, nil
	}
	p := dl.ports[0]
	pieces, err := dl.Reading.Pieces(dl.Wanted[0], 2)
	if len(pieces) != 1 {
		return false, err
	}
	result, err := dl.sendPieces(ctx, p, &wire.End{Eods: uint32(dl.spent + p.streams)}, pieces...)
	return err == nil && !result.GetRetired(), err
}

// sendPieces takes pieces that follow each other in the file.
func (dl *download) sendPieces(ctx context.Context, p *port, then *wire.End, pieces ...core.Piece) (*wire.DataResult, error) {
	order := dl.order(p, dl.terms)
	order.Body = &wire.DataOrder_Send{Send: &wire.Send{
		Handle: string(dl.Reading.Handle()), Pieces: wire.Map(pieces, wire.FromPiece),
		Base: int64(dl.Base), StripeBlock: int64(dl.stripeBlock), Then: then,
	}}
	return p.send(ctx, order, dl.Meter)
}

func (w *dealer) update(change func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	change()
	w.changed.Broadcast()
}

func (w *dealer) settle(p *port, piece offer, result *wire.DataResult) {
	w.inHand = slices.DeleteFunc(w.inHand, func(turn core.Bytes) bool { return turn == piece.turn })
	if result.GetRetired() {
		at, _ := slices.BinarySearchFunc(w.offered, piece, func(a, b offer) int { return cmp.Compare(a.turn, b.turn) })
		w.offered, w.left = slices.Insert(w.offered, at, piece), w.left+piece.Length
		return
	}
	w.sent, w.lastSender = w.sent+core.Bytes(result.GetBytes()), p
}

// take waits for a piece that p holds, or that no carrier holds.
func (w *dealer) take(p *port, carriers []*port) (offer, bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for ; !w.paused && w.left > 0; w.changed.Wait() {
		for more := true; more && len(w.offered) < dealWindow*3/4; {
			pieces := w.cursor.next(dealWindow - len(w.offered))
			for _, piece := range pieces {
				w.offered, w.listed = append(w.offered, offer{piece, w.listed}), w.listed+piece.Length
			}
			more = len(pieces) > 0
		}
		if w.cursor.err != nil {
			w.paused = true
			w.changed.Broadcast()
			break
		}
		if i := w.choose(p, carriers); i >= 0 {
			w.changed.Broadcast() // the window may move on
			return w.cut(i, len(carriers)), true
		}
	}
	return offer{}, false
}

func (w *dealer) choose(p *port, carriers []*port) int {
	first := slices.Min(append(slices.Clone(w.inHand), w.offered[0].turn))
	for i, piece := range w.offered {
		if piece.turn-first >= maxSkew {
			break
		}
		if p.holds(piece) || !slices.ContainsFunc(carriers, func(other *port) bool { return other.holds(piece) }) {
			return i
		}
	}
	return -1
}

func (p *port) holds(piece offer) bool {
	return slices.ContainsFunc(piece.Holders, func(h core.Holder) bool { return h.Node == p.node })
}

// cut takes the i'th piece on offer, or its first slice.
func (w *dealer) cut(i, senders int) offer {
	piece := w.offered[i]
	slice := max(minSlice, w.left/core.Bytes(2*minHands*senders)/pages.Size*pages.Size)
	if senders > 1 && piece.Length > slice {
		piece.Length = slice
		w.offered[i].Offset += slice
		w.offered[i].turn += slice
		w.offered[i].Length -= slice
	} else {
		w.offered = slices.Delete(w.offered, i, i+1)
	}
	w.left, w.inHand = w.left-piece.Length, append(w.inHand, piece.turn)
	return piece
}
