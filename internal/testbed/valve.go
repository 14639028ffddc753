package testbed

import (
	"context"
	"io"
	"net"
	"sync"

	"github.com/gleaner-grid/gleaner/internal/core"
)

const (
	valveBuffer = 32 << 10
	// heldBuffer fixes a socket's size. The kernel would grow it until a sender could finish behind a shut valve.
	heldBuffer = 256 << 10
)

// Valve forwards TCP connections on loopback, as a NAT box does, and lets only
// as many bytes in as it has been told to. With it a test holds a transfer at
// a known point, however fast the machine is. What flows back is not limited.
type Valve struct {
	mu              sync.Mutex
	changed         *sync.Cond
	allowed, passed core.Bytes
	outward         bool
}

// Valve forwards from the address outside to inside. It starts shut.
func (b *Bed) Valve(outside, inside string) *Valve { return b.valve(outside, inside, false) }

// Outlet is a Valve that limits what flows back instead.
func (b *Bed) Outlet(outside, inside string) *Valve { return b.valve(outside, inside, true) }

func (b *Bed) valve(outside, inside string, outward bool) *Valve {
	b.Helper()
	listener, err := net.Listen("tcp", outside)
	b.Must(err)
	v := &Valve{outward: outward}
	v.changed = sync.NewCond(&v.mu)
	ctx, cancel := context.WithCancel(context.Background())
	var workers sync.WaitGroup
	workers.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			workers.Go(func() { v.forward(ctx, conn, inside) })
		}
	})
	b.Cleanup(func() {
		cancel()
		_ = listener.Close()
		v.Open()
		workers.Wait()
	})
	return v
}

func (v *Valve) forward(ctx context.Context, outer net.Conn, inside string) {
	defer outer.Close()
	inner, err := net.Dial("tcp", inside)
	if err != nil {
		return
	}
	defer inner.Close()
	defer context.AfterFunc(ctx, func() { _, _ = outer.Close(), inner.Close() })()
	var back sync.WaitGroup
	defer back.Wait()
	back.Go(func() {
		v.carry(outer, inner, v.outward)
		_ = outer.Close()
	})
	v.carry(inner, outer, !v.outward)
	_ = inner.(*net.TCPConn).CloseWrite()
}

func (v *Valve) carry(to io.Writer, from net.Conn, limited bool) {
	if !limited {
		_, _ = io.Copy(to, from)
		return
	}
	_ = from.(*net.TCPConn).SetReadBuffer(heldBuffer) // fails only if it has closed
	buffer := make([]byte, valveBuffer)
	for err := error(nil); err == nil; {
		var n int
		n, err = from.Read(buffer)
		if n > 0 {
			v.pass(core.Bytes(n))
			_, err = to.Write(buffer[:n])
		}
	}
}

func (v *Valve) pass(n core.Bytes) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for v.passed+n > v.allowed {
		v.changed.Wait()
	}
	v.passed += n
}

// Allow lets n more bytes in.
func (v *Valve) Allow(n core.Bytes) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.allowed += n
	v.changed.Broadcast()
}

// Shut takes back what was allowed.
func (v *Valve) Shut() {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.allowed = v.passed
}

// Open lets everything in.
func (v *Valve) Open() { v.Allow(core.MaxFileSize) }

// Passed returns how many bytes have been let in.
func (v *Valve) Passed() core.Bytes {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.passed
}
