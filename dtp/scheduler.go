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
	// offerWindow bounds the pieces that are on offer at once.
	offerWindow = 96
	// Near the end pieces are handed out in slices, down to this size, so that all senders finish together.
	minSlice = 2 * pages.Size
	// A sender works on two pieces at once, so that its link is not idle
	// between orders; on more if it has many connections or must fetch them.
	minWorkers, maxWorkers = 2, 8
	// orderedBatch is how many pieces a single sender gets at once.
	orderedBatch = 32
)

// scheduler hands a download's pieces to senders as they ask, in about the order
// given. A faster sender asks more often, so it sends more.
type scheduler struct {
	mu      sync.Mutex
	changed *sync.Cond
	cursor  cursor
	offered []offer
	// listed counts the bytes that have been put on offer.
	listed core.Bytes
	// inFlight holds the positions of the pieces being sent.
	inFlight []core.Bytes
	// left counts the bytes that have not been handed out.
	left, sent core.Bytes
	lastSender *port
	// paused ends a round: nothing more is handed out until the next.
	paused bool
}

// offer is a piece that waits for a sender. position counts the bytes before it in the order of sending.
type offer struct {
	core.Piece
	position core.Bytes
}

func newScheduler(reading store.Reading, order []ranges.Range) *scheduler {
	w := &scheduler{cursor: cursor{reading: reading, rest: order}, left: ranges.Set(order).Total()}
	w.changed = sync.NewCond(&w.mu)
	return w
}

func (w *scheduler) done() bool { return w.left == 0 }

// rest returns the bytes that are still to be sent.
func (w *scheduler) rest() ranges.Set {
	var rest ranges.Set
	for _, p := range w.offered {
		rest = rest.Add(ranges.Range{Start: p.Offset, End: p.Offset + p.Length})
	}
	for _, r := range w.cursor.rest {
		rest = rest.Add(r)
	}
	return rest
}

// sendRound sends until all is sent, or a benefactor says that it is stopping.
// It returns the ports of those that are.
func (dl *download) sendRound(ctx context.Context, w *scheduler, senders []*port) (stopping []*port, err error) {
	w.paused = false
	workers, ctx := errgroup.WithContext(ctx)
	for _, p := range senders {
		count := min(maxWorkers, max(minWorkers, p.streams)*len(dl.targets))
		if p.isRelay() {
			count = maxWorkers
		}
		var meter pace.Meter // under the scheduler's lock
		defer func() { dl.front.opts.Observe(p.node, meter.Bytes, meter.Busy) }()
		for range min(count, pages.Count(dl.Wanted.Total())) {
			workers.Go(func() error {
				for piece, ok := w.take(p, senders); ok; piece, ok = w.take(p, senders) {
					w.update(meter.Begin)
					result, err := dl.sendPieces(ctx, p, nil, piece.Piece)
					w.update(func() {
						meter.End(core.Bytes(result.GetBytes()))
						w.record(p, piece, result)
						if result.GetLeaving() && !slices.Contains(stopping, p) {
							stopping = append(stopping, p)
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
	err = workers.Wait()
	return stopping, cmp.Or(err, w.cursor.err)
}

// sendRoundInOrder is sendRound for a single sender, which reads ahead from the others.
func (dl *download) sendRoundInOrder(ctx context.Context, w *scheduler, senders []*port) (stopping []*port, err error) {
	for p := senders[0]; !w.done(); {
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
// done is false, nothing has been sent.
func (dl *download) sendAtOnce(ctx context.Context) (done bool, err error) {
	if len(dl.ports) != 1 || len(dl.Wanted) != 1 || dl.Wanted.Total() > pages.Size {
		return false, nil
	}
	p := dl.ports[0]
	pieces, err := dl.Reading.Pieces(dl.Wanted[0], 2)
	if len(pieces) != 1 {
		return false, err
	}
	result, err := dl.sendPieces(ctx, p, &wire.End{Eods: uint32(dl.earlyEODs + p.streams)}, pieces...)
	return err == nil && !result.GetRetired(), err
}

// sendPieces has one port send pieces that follow each other in the file.
func (dl *download) sendPieces(ctx context.Context, p *port, then *wire.End, pieces ...core.Piece) (*wire.DataResult, error) {
	order := dl.order(p, dl.terms)
	order.Body = &wire.DataOrder_Send{Send: &wire.Send{
		Handle: string(dl.Reading.Handle()), Pieces: wire.Map(pieces, wire.FromPiece),
		Base: int64(dl.Base), StripeBlock: int64(dl.stripeBlock), Then: then,
	}}
	return p.send(ctx, order, dl.Meter)
}

func (w *scheduler) update(change func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	change()
	w.changed.Broadcast()
}

func (w *scheduler) record(p *port, piece offer, result *wire.DataResult) {
	w.inFlight = slices.DeleteFunc(w.inFlight, func(position core.Bytes) bool { return position == piece.position })
	if result.GetRetired() {
		at, _ := slices.BinarySearchFunc(w.offered, piece, func(a, b offer) int { return cmp.Compare(a.position, b.position) })
		w.offered, w.left = slices.Insert(w.offered, at, piece), w.left+piece.Length
		return
	}
	w.sent, w.lastSender = w.sent+core.Bytes(result.GetBytes()), p
}

// take waits for a piece that p holds, or that no sender holds.
func (w *scheduler) take(p *port, senders []*port) (offer, bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for ; !w.paused && w.left > 0; w.changed.Wait() {
		for more := true; more && len(w.offered) < offerWindow*3/4; {
			pieces := w.cursor.next(offerWindow - len(w.offered))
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
		if i := w.choose(p, senders); i >= 0 {
			w.changed.Broadcast() // the window may move on
			return w.cut(i, len(senders)), true
		}
	}
	return offer{}, false
}

func (w *scheduler) choose(p *port, senders []*port) int {
	first := slices.Min(append(slices.Clone(w.inFlight), w.offered[0].position))
	for i, piece := range w.offered {
		if piece.position-first >= maxSkew {
			break
		}
		if p.holds(piece) || !slices.ContainsFunc(senders, func(other *port) bool { return other.holds(piece) }) {
			return i
		}
	}
	return -1
}

func (p *port) holds(piece offer) bool {
	return slices.ContainsFunc(piece.Holders, func(h core.Holder) bool { return h.Node == p.node })
}

// cut hands out the piece on offer at index i, or only its first slice near the end of the download.
func (w *scheduler) cut(i, senders int) offer {
	piece := w.offered[i]
	slice := max(minSlice, w.left/core.Bytes(2*minWorkers*senders)/pages.Size*pages.Size)
	if senders > 1 && piece.Length > slice {
		piece.Length = slice
		w.offered[i].Offset += slice
		w.offered[i].position += slice
		w.offered[i].Length -= slice
	} else {
		w.offered = slices.Delete(w.offered, i, i+1)
	}
	w.left, w.inFlight = w.left-piece.Length, append(w.inFlight, piece.position)
	return piece
}
