package endpoint

import (
	"context"
	"errors"
	"io"
	"net"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

func TestAPortStaysWithinItsRange(t *testing.T) {
	_, taken := passive(t, loopback)
	e := New()
	defer e.Abort()
	if port, err := e.Listen(loopback, core.PortRange{First: taken.Port(), Last: taken.Port()}, loopback); !fault.Is(err, fault.NoConnection) {
		t.Errorf("with its one port taken it got %d, %v", port, err)
	}
}

func TestAnotherHostGetsNoDownload(t *testing.T) {
	e, addr := passive(t, elsewhere)
	other := dialAndSend(t, addr, "")
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		defer cancel()
		_, _ = io.Copy(io.Discard, other) // until it is closed
	}()
	terms := Terms{Stall: time.Minute, Grid: true, Asked: time.Now()}
	if _, err := e.Writer(ctx, terms, 0, 0); !fault.Is(err, fault.NoConnection) || !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestAnotherHostMayUploadOnlyForAGridClient(t *testing.T) {
	e, addr := passive(t, elsewhere)
	must(t, dialAndSend(t, addr, "third party").Close())
	if got, err := receive(t.Context(), e, Terms{Stall: 300 * time.Millisecond}); got != "" || !fault.Is(err, fault.NoConnection) {
		t.Errorf("for a plain client it received %q, %v", got, err)
	}

	e, addr = passive(t, elsewhere)
	terms := Terms{Stall: time.Minute, Grid: true, Asked: time.Now()}
	dialAndSend(t, addr, "") // a connection that stays silent is not the sender
	must(t, dialAndSend(t, addr, "third party").Close())
	wantUpload(t, e, terms, "third party")
}

func TestAFailedHandshakeLeavesThePortToTheNext(t *testing.T) {
	e, addr := passive(t, elsewhere)
	terms := Terms{Stall: time.Minute, Grid: true, Authenticates: true, Asked: time.Now()}
	terms.Secure = func(_ context.Context, raw net.Conn, _ bool) (net.Conn, error) {
		word := make([]byte, 4)
		if _, err := io.ReadFull(raw, word); err != nil || string(word) != "good" {
			return nil, errors.New("refused")
		}
		return raw, nil
	}
	must(t, dialAndSend(t, addr, "bad: wrong data").Close())
	must(t, dialAndSend(t, addr, "good data").Close())
	wantUpload(t, e, terms, " data")
}
