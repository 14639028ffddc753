package endpoint

import (
	"bytes"
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

// readSize is each connection's own buffer while it receives.
const readSize = 128 * core.KiB

// Sink takes received bytes, from several goroutines at once.
type Sink func(p []byte, offset core.Bytes) error

// watchedSink passes bytes to a sink, and notices when none come.
type watchedSink struct {
	sink Sink
	// events counts reads; storing counts the sink's calls under way, during
	// which silence is not the sender's fault.
	events, storing atomic.Int64
	// timeout is how long silence may last, in nanoseconds.
	timeout atomic.Int64
}

func (in *watchedSink) take(p []byte, offset core.Bytes) error {
	in.storing.Add(1)
	defer in.storing.Add(-1)
	defer in.events.Add(1)
	return in.sink(p, offset)
}

// watch calls stalled if nothing comes for the timeout, before ctx ends.
func (in *watchedSink) watch(ctx context.Context, stalled func(time.Duration)) {
	seen, since := in.events.Load(), time.Now()
	for pace.Sleep(ctx, 250*time.Millisecond) {
		now, timeout := time.Now(), time.Duration(in.timeout.Load())
		if events := in.events.Load(); events != seen || in.storing.Load() > 0 {
			seen, since = events, now
		} else if now.Sub(since) >= timeout {
			stalled(timeout)
			return
		}
	}
}

func errStalled(d time.Duration) error {
	return fault.New(fault.Interrupted, "no data came for %s", d)
}

// Receive takes one upload, with offsets that count from 0. After an error the
// endpoint is aborted.
func (e *Endpoint) Receive(ctx context.Context, terms Terms, sink Sink) error {
	in := &watchedSink{sink: sink}
	in.timeout.Store(int64(terms.Stall))
	if terms.Blocks {
		return e.receiveBlocks(ctx, terms, in)
	}
	c, err := e.stream(ctx, terms, true)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancelCause(ctx)
	var watcher sync.WaitGroup
	defer watcher.Wait()
	defer cancel(nil)
	watcher.Go(func() { in.watch(ctx, func(d time.Duration) { cancel(errStalled(d)) }) })
	defer context.AfterFunc(ctx, e.Abort)()
	if err := receiveStream(c, terms, in); err != nil {
		e.Abort()
		return cause(ctx, err)
	}
	_ = e.finish(c) // all has been read
	return nil
}

// cause prefers the reason for which ctx ended to the error that followed from it.
func cause(ctx context.Context, err error) error {
	if why := context.Cause(ctx); why != nil {
		return why
	}
	return err
}

func receiveStream(c *conn, terms Terms, in *watchedSink) error {
	buffer := make([]byte, readSize)
	var offset core.Bytes
	heldCR := false
	source := io.MultiReader(bytes.NewReader(c.header[:c.headerRead]), c)
	for ended := false; !ended; {
		n, err := source.Read(buffer)
		ended = errors.Is(err, io.EOF)
		if err != nil && !ended {
			return broken(err)
		}
		data := buffer[:n]
		if terms.ASCII {
			data = fromNetworkLines(data, &heldCR)
			if ended && n > 0 {
				data = append(data, fromNetworkLines(nil, &heldCR)...)
			}
		}
		if err := in.take(data, offset); err != nil {
			return err
		}
		offset += core.Bytes(len(data))
	}
	return nil
}
