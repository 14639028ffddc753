package portmux

import (
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// start sorts in-memory connections by their first byte, 'a' or 'b'.
func start(ctx context.Context, t *testing.T) (dial func(first string) net.Conn, sorted map[byte]*Listener) {
	socket := NewListener(nil)
	sorted = map[byte]*Listener{'a': NewListener(nil), 'b': NewListener(nil)}
	var serving sync.WaitGroup
	t.Cleanup(serving.Wait)
	serving.Go(func() {
		Serve(ctx, socket, func(conn net.Conn) (net.Conn, *Listener, error) {
			var first [1]byte
			if _, err := conn.Read(first[:]); err != nil || sorted[first[0]] == nil {
				return nil, nil, errors.New("unknown protocol")
			}
			return conn, sorted[first[0]], nil
		})
	})
	return func(first string) net.Conn {
		client, server := net.Pipe()
		if socket.conns <- server; first != "" {
			_, _ = io.WriteString(client, first) // what follows shows a failure
		}
		return client
	}, sorted
}

func wantClosedAfter(t *testing.T, conn net.Conn, want time.Duration) {
	t.Helper()
	began := time.Now()
	if _, err := conn.Read(make([]byte, 1)); !errors.Is(err, io.EOF) || time.Since(began) != want {
		t.Errorf("Read = %v after %s, want the end after %s", err, time.Since(began), want)
	}
}

func TestSortedConnectionHasNoDeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dial, sorted := start(t.Context(), t)
		dial("")  // neither a silent client
		dial("a") // nor a protocol that is not accepting holds up the next
		client := dial("b")
		server, err := sorted['b'].Accept()
		if err != nil {
			t.Fatal(err)
		}
		time.AfterFunc(2*sortTime, func() { _ = client.Close() })
		wantClosedAfter(t, server, 2*sortTime)
	})
}

func TestUndeliverableConnectionsAreClosed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, stop := context.WithCancel(t.Context())
		dial, sorted := start(ctx, t)
		wantClosedAfter(t, dial("?"), 0)
		wantClosedAfter(t, dial(""), sortTime)
		_ = sorted['a'].Close()
		wantClosedAfter(t, dial("a"), 0)
		silent, unaccepted := dial(""), dial("b")
		stop()
		wantClosedAfter(t, silent, 0)
		wantClosedAfter(t, unaccepted, 0)
	})
}
