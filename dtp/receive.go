package dtp

import (
	"context"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/transfer"
)

func (c *channel) Receive(ctx context.Context, terms transfer.Terms, in transfer.Intake, begin transfer.Begin) (transfer.Result, error) {
	defer c.authorise(terms)()
	if terms.Blocks {
		begin(c.used)
	} else if _, err := c.beginStream(ctx, terms, begin); err != nil {
		return transfer.Result{}, c.endTransfer(terms, err)
	}
	var received atomic.Int64
	stripes := len(c.ports)
	receivers, ctx := errgroup.WithContext(ctx)
	for i, p := range c.ports {
		progress := func(n core.Bytes) { in.Meter.Advance(i, stripes, n) }
		progress(0)
		order := c.order(p, terms)
		order.Body = &wire.DataOrder_Receive{Receive: &wire.Receive{
			Handle: string(in.Upload.Handle()), Base: int64(in.Base), ChunkSize: int64(in.Upload.ChunkSize()),
		}}
		receivers.Go(func() error {
			result, err := p.executor.Do(ctx, order, progress)
			progress(core.Bytes(result.GetBytes()))
			received.Add(result.GetBytes())
			if result.GetRetired() {
				return fault.New(fault.Interrupted, "the benefactor at the data address has stopped; try again")
			}
			return err
		})
	}
	err := receivers.Wait()
	result := transfer.Result{Bytes: core.Bytes(received.Load()), Route: route(c.ports[0])}
	return result, c.endTransfer(terms, err)
}
