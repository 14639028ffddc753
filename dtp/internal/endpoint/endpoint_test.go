package endpoint

import (
	"context"
	"io"
	"net"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

var (
	loopback = netip.MustParseAddr("127.0.0.1")
	// elsewhere is given as the client's address to make the test's connections those of another host.
	elsewhere = netip.MustParseAddr("127.0.0.2")

	streamMode = Terms{Stall: time.Minute}
	blockMode  = Terms{Stall: time.Minute, Blocks: true}
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func passive(t *testing.T, client netip.Addr) (*Endpoint, netip.AddrPort) {
	t.Helper()
	e := New()
	t.Cleanup(e.Abort)
	port, err := e.Listen(loopback, core.PortRange{}, client)
	must(t, err)
	return e, netip.AddrPortFrom(loopback, port)
}

func active(t *testing.T, terms Terms, streams int, addrs ...netip.AddrPort) *Endpoint {
	t.Helper()
	e := New()
	t.Cleanup(e.Abort)
	must(t, e.Connect(t.Context(), terms, loopback, addrs, streams))
	return e
}

// dialAndSend makes a plain connection, and writes text to it.
func dialAndSend(t *testing.T, addr netip.AddrPort, text string) net.Conn {
	t.Helper()
	c, err := net.Dial("tcp", addr.String())
	must(t, err)
	t.Cleanup(func() { _ = c.Close() })
	must(t, c.SetDeadline(time.Now().Add(time.Minute)))
	_, err = io.WriteString(c, text)
	must(t, err)
	return c
}

func send(t *testing.T, e *Endpoint, terms Terms, offset, stripeBlock core.Bytes, text string) {
	t.Helper()
	w, err := e.Writer(t.Context(), terms, offset, stripeBlock)
	must(t, err)
	_, err = io.WriteString(w, text)
	must(t, err)
}

// receive returns one upload, with a dot for each byte that did not come.
func receive(ctx context.Context, e *Endpoint, terms Terms) (string, error) {
	var mu sync.Mutex
	var file []byte
	err := e.Receive(ctx, terms, func(p []byte, offset core.Bytes) error {
		mu.Lock()
		defer mu.Unlock()
		for len(file) < int(offset)+len(p) {
			file = append(file, '.')
		}
		copy(file[offset:], p)
		return nil
	})
	return string(file), err
}

func wantUpload(t *testing.T, e *Endpoint, terms Terms, want string) {
	t.Helper()
	if got, err := receive(t.Context(), e, terms); got != want || err != nil {
		t.Fatalf("received %q, %v; want %q", got, err, want)
	}
}

func TestAStreamArrivesWhole(t *testing.T) {
	for _, text := range []string{"", "two\nlines\n"} {
		receiver, addr := passive(t, loopback)
		sender := active(t, streamMode, 1, addr)
		send(t, sender, streamMode, 0, 0, text)
		must(t, sender.EndStream(t.Context(), streamMode))
		wantUpload(t, receiver, streamMode, text)
	}
}

func TestAnAbortedStreamIsNotTakenForAWholeFile(t *testing.T) {
	receiver, addr := passive(t, loopback)
	sender := active(t, streamMode, 1, addr)
	send(t, sender, streamMode, 0, 0, "the first half")
	err := receiver.Receive(t.Context(), streamMode, func([]byte, core.Bytes) error { sender.Abort(); return nil })
	if !fault.Is(err, fault.Interrupted) {
		t.Errorf("got %v", err)
	}
}

func TestASilentStreamTimesOut(t *testing.T) {
	_, addr := passive(t, loopback)
	terms := Terms{Stall: time.Millisecond}
	if _, err := receive(t.Context(), active(t, terms, 1, addr), terms); !fault.Is(err, fault.Interrupted) {
		t.Errorf("got %v", err)
	}
}
