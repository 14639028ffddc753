package dtp

import (
	"context"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/store"
	"github.com/gleaner-grid/gleaner/internal/transfer"
)

// streamBatch is how many pieces one order of a stream carries. Read-ahead
// pauses between orders, and tickets and holders grow stale within one.
const streamBatch = 128

func (c *channel) Send(ctx context.Context, terms transfer.Terms, d transfer.Download, begin transfer.Begin) (transfer.Result, error) {
	defer c.authorise(terms)()
	send := c.sendStream
	if terms.Blocks {
		send = c.sendBlocks
	}
	result, err := send(ctx, terms, d, begin)
	return result, c.endTransfer(terms, err)
}

// beginStream returns the one port of a stream-mode transfer.
func (c *channel) beginStream(ctx context.Context, terms transfer.Terms, begin transfer.Begin) (*port, error) {
	if c.active() {
		c.Disconnect()
		if _, err := c.connectRelay(ctx, terms, 1); err != nil {
			return nil, err
		}
	}
	begin(false)
	return c.ports[0], nil
}

func (c *channel) sendStream(ctx context.Context, terms transfer.Terms, d transfer.Download, begin transfer.Begin) (transfer.Result, error) {
	p, err := c.beginStream(ctx, terms, begin)
	if err != nil {
		return transfer.Result{}, err
	}
	result, rest := transfer.Result{Route: route(p)}, cursor{reading: d.Reading, rest: slices.Clone(d.Wanted)}
	for pieces := rest.next(streamBatch); len(pieces) > 0; pieces = rest.next(streamBatch) {
		order := c.order(p, terms)
		order.Body = &wire.DataOrder_Send{Send: &wire.Send{Handle: string(d.Reading.Handle()), Pieces: wire.Map(pieces, wire.FromPiece)}}
		sent, err := p.send(ctx, order, d.Meter)
		result.Bytes += core.Bytes(sent.GetBytes())
		if err != nil {
			return result, err
		}
	}
	if rest.err != nil {
		return result, rest.err
	}
	_, err = c.end(ctx, p, terms, &wire.End{Close: true})
	return result, err
}

// send gives the port's mover an order to send data, and records its progress in meter.
func (p *port) send(ctx context.Context, order *wire.DataOrder, meter *transfer.Meter) (*wire.DataResult, error) {
	progress := meter.Part()
	result, err := p.executor.Do(ctx, order, progress)
	progress(core.Bytes(result.GetBytes()))
	return result, err
}

func (c *channel) end(ctx context.Context, p *port, terms transfer.Terms, end *wire.End) (*wire.DataResult, error) {
	order := c.order(p, terms)
	order.Body = &wire.DataOrder_End{End: end}
	return p.executor.Do(ctx, order, nil)
}

// cursor walks the wanted pieces of a version, a few at a time, so that memory
// does not grow with the file.
type cursor struct {
	reading store.Reading
	rest    []ranges.Range
	err     error
}

// next returns nothing at the end, or once err is set.
func (c *cursor) next(most int) []core.Piece {
	for len(c.rest) > 0 && c.err == nil {
		pieces, err := c.reading.Pieces(c.rest[0], most)
		c.err = err
		if len(pieces) == 0 {
			c.rest = c.rest[1:]
			continue
		}
		last := pieces[len(pieces)-1]
		c.rest[0].Start = last.Offset + last.Length
		return pieces
	}
	return nil
}
