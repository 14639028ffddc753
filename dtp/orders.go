package dtp

import (
	"context"
	"io"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gleaner-grid/gleaner/dtp/internal/endpoint"
	"github.com/gleaner-grid/gleaner/internal/chunk/chunkio"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
)

// salvageTime is how long the bytes of a broken upload may take to be stored,
// so that a resume need not send them again.
const salvageTime = 10 * time.Second

// reportEvery is well under the time between performance markers.
const reportEvery = 300 * time.Millisecond

func (m *Mover) execute(ctx context.Context, e *endpoint.Endpoint, order *wire.DataOrder, result *wire.DataResult, progress func(core.Bytes)) (err error) {
	terms, private := m.terms(order.GetTerms()), order.GetTerms().GetPrivate()
	session := func(handle string) chunkio.Session {
		return m.opts.Chunks.ClientSession(m.opts.Broker, core.Handle(handle), private).For(e.Peer)
	}
	switch body := order.GetBody().(type) {
	case *wire.DataOrder_Listen:
		result.Addr, err = m.listen(e, body.Listen)
	case *wire.DataOrder_Connect:
		err = m.connect(ctx, e, terms, body.Connect)
	case *wire.DataOrder_Send:
		result.Bytes, err = m.send(ctx, e, terms, session(body.Send.GetHandle()), body.Send, progress)
		if then := body.Send.GetThen(); then != nil && err == nil {
			return e.EndBlocks(int(then.GetEods()), false)
		}
	case *wire.DataOrder_Receive:
		result.Bytes, err = m.receive(ctx, e, terms, session(body.Receive.GetHandle()), body.Receive, progress)
	case *wire.DataOrder_Barrier:
		result.Passed, err = e.Barrier(time.Duration(body.Barrier.GetWaitMillis()) * time.Millisecond)
	case *wire.DataOrder_End:
		if terms.Blocks {
			return e.EndBlocks(int(body.End.GetEods()), body.End.GetClose())
		}
		return e.EndStream(ctx, terms)
	default:
		return fault.New(fault.Unsupported, "the benefactor does not know this order; upgrade it")
	}
	return err
}

func (m *Mover) local(ordered string) netip.Addr {
	if addr, err := netip.ParseAddr(ordered); err == nil {
		return addr
	}
	return m.opts.Local
}

func (m *Mover) listen(e *endpoint.Endpoint, order *wire.Listen) (string, error) {
	client, err := netip.ParseAddr(order.GetClient())
	if err != nil {
		return "", fault.Wrap(fault.Invalid, err, "bad client address")
	}
	local := m.local(order.GetLocal())
	port, err := e.Listen(local, m.opts.Ports, client)
	return netip.AddrPortFrom(local, port).String(), err
}

func (m *Mover) connect(ctx context.Context, e *endpoint.Endpoint, terms endpoint.Terms, order *wire.Connect) error {
	addrs := make([]netip.AddrPort, len(order.GetAddrs()))
	for i, text := range order.GetAddrs() {
		var err error
		if addrs[i], err = netip.ParseAddrPort(text); err != nil {
			return fault.Wrap(fault.Invalid, err, "bad data address")
		}
	}
	return e.Connect(ctx, terms, m.local(order.GetLocal()), addrs, int(order.GetStreams()))
}

func (m *Mover) send(ctx context.Context, e *endpoint.Endpoint, terms endpoint.Terms, session chunkio.Session, order *wire.Send, progress func(core.Bytes)) (int64, error) {
	pieces := wire.Map(order.GetPieces(), (*wire.Piece).Core)
	if len(pieces) == 0 {
		return 0, fault.New(fault.Internal, "there is nothing to send")
	}
	w, err := e.Writer(ctx, terms, pieces[0].Offset-core.Bytes(order.GetBase()), core.Bytes(order.GetStripeBlock()))
	if err != nil {
		return 0, err
	}
	var sent atomic.Int64
	if progress != nil && len(pieces) > 1 { // one piece is soon over
		defer report(&sent, progress)()
	}
	err = session.Copy(ctx, countingWriter{w, func(n int) {
		sent.Add(int64(n))
		m.moved.Add(int64(n))
	}}, pieces)
	return sent.Load(), err
}

type countingWriter struct {
	io.Writer
	count func(int)
}

func (w countingWriter) Write(p []byte) (int, error) {
	n, err := w.Writer.Write(p)
	w.count(n)
	return n, err
}

func (m *Mover) receive(ctx context.Context, e *endpoint.Endpoint, terms endpoint.Terms, session chunkio.Session, order *wire.Receive, progress func(core.Bytes)) (int64, error) {
	// Storing outlasts the transfer for a while.
	storeCtx, stopStoring := context.WithCancel(context.WithoutCancel(ctx))
	defer stopStoring()
	giveUp := time.AfterFunc(time.Hour, stopStoring)
	giveUp.Stop()
	defer giveUp.Stop()
	defer context.AfterFunc(ctx, func() { giveUp.Reset(salvageTime) })()

	w := session.NewWriter(storeCtx, core.Bytes(order.GetChunkSize()))
	var received atomic.Int64
	if progress != nil {
		defer report(&received, progress)()
	}
	err := e.Receive(ctx, terms, func(p []byte, offset core.Bytes) error {
		m.moved.Add(int64(len(p)))
		received.Add(int64(len(p)))
		return w.WriteAt(p, core.Bytes(order.GetBase())+offset)
	})
	if storeErr := w.Close(); storeErr != nil && (err == nil || fault.Is(storeErr, fault.Full) || fault.Is(storeErr, fault.Quota)) {
		err = storeErr
	}
	return received.Load(), err
}

// report calls progress with the count at regular intervals until stop is called. It uses
// a timer, so a caller that skips reports still learns of the last bytes before a pause.
func report(count *atomic.Int64, progress func(core.Bytes)) (stop func()) {
	stopped := make(chan struct{})
	var reporter sync.WaitGroup
	reporter.Go(func() {
		tick := time.NewTicker(reportEvery)
		defer tick.Stop()
		for {
			select {
			case <-stopped:
				return
			case <-tick.C:
				progress(core.Bytes(count.Load()))
			}
		}
	})
	return func() {
		close(stopped)
		reporter.Wait()
	}
}
