package dtp

import (
	"bufio"
	"context"
	"io"
	"slices"

	"github.com/gleaner-grid/gleaner/dtp/internal/endpoint"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/transfer"
)

const textBuffer = 32 << 10

func (c *channel) SendText(ctx context.Context, terms transfer.Terms, write func(io.Writer) error, begin transfer.Begin) error {
	defer c.authorise(terms)()
	terms.ASCII = false // its lines end in CRLF already
	return c.endTransfer(terms, c.sendText(ctx, terms, write, begin))
}

func (c *channel) sendText(ctx context.Context, terms transfer.Terms, write func(io.Writer) error, begin transfer.Begin) error {
	p, err := c.beginText(ctx, terms, begin)
	if err != nil {
		return err
	}
	order := c.order(p, terms)
	err = c.front.opts.Relay.use(ctx, order, &wire.DataResult{}, func(e *endpoint.Endpoint) error {
		w, err := e.Writer(ctx, c.front.opts.Relay.terms(order.GetTerms()), 0, core.MaxFileSize)
		if err != nil {
			return err
		}
		buffered := bufio.NewWriterSize(w, textBuffer)
		if err := write(buffered); err != nil {
			return err
		}
		return buffered.Flush()
	})
	if err != nil {
		return err
	}
	if !terms.Blocks {
		_, err = c.end(ctx, p, terms, &wire.End{Close: true})
		return err
	}
	// A benefactor that cannot send its EODs is left out of the count: a
	// listing does not depend on it.
	eods, _ := c.endOthers(ctx, terms, p)
	_, err = c.end(ctx, p, terms, &wire.End{Eods: uint32(eods + p.streams)})
	return err
}

// beginText returns the relay's port for a listing. It needs no barrier: text
// goes to the client itself, which has just asked for it.
func (c *channel) beginText(ctx context.Context, terms transfer.Terms, begin transfer.Begin) (p *port, err error) {
	if !c.active() && !c.ports[0].isRelay() {
		return nil, fault.New(fault.NoConnection, "this data address is a benefactor's, for a file; send PASV again")
	}
	if !terms.Blocks {
		return c.beginStream(ctx, terms, begin)
	}
	reused := len(c.ports) > 0
	if i := slices.IndexFunc(c.ports, (*port).isRelay); i >= 0 {
		p = c.ports[i]
	} else if p, err = c.connectRelay(ctx, terms, 1); err != nil {
		return nil, err
	}
	begin(reused)
	return p, nil
}
