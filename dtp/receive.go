package dtp

import (
	"context"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/fault"
	"github.com/gleaner-grid/gleaner/internal/transfer"
	"github.com/gleaner-grid/gleaner/internal/wire"
)

func (c *channel) Receive(ctx context.Context, terms transfer.Terms, u transfer.Upload, base core.Bytes, begin transfer.Begin) (transfer.Result, error) {
	if terms.Blocks {
		begin(c.used)
	} else if _, err := c.beginStream(ctx, terms, begin); err != nil {
		return transfer.Result{}, c.settle(terms, err)
	}
	var received atomic.Int64
	receivers, ctx := errgroup.WithContext(ctx)
	for _, p := range c.ports {
		order := c.order(p, terms)
		order.Body = &wire.DataOrder_Receive{Receive: &wire.Receive{Handle: string(u.Handle()), Base: int64(base), ChunkSize: int64(u.ChunkSize())}}
		receivers.Go(func() error {
			result, err := p.executor.Do(ctx, order, nil)
			if received.Add(result.GetBytes()); result.GetRetired() {
				return fault.New(fault.Interrupted, "the benefactor at the data address has stopped; try again")
			}
			return err
		})
	}
	err := receivers.Wait()
	result := transfer.Result{Bytes: core.Bytes(received.Load()), Route: route(c.ports[0])}
	return result, c.settle(terms, err)
}
