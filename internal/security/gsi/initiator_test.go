package gsi

import (
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

func TestInitiate(t *testing.T) {
	g := newGrid(t)
	initiate := func(host string) (*Initiator, *Acceptor, error) {
		a := g.site.NewAcceptor()
		t.Cleanup(a.Close)
		i, err := g.site.Initiate(g.site.HostCertificate(), host, func(token []byte) ([]byte, error) {
			reply, _, err := a.Step(token)
			return reply, err
		})
		return i, a, err
	}
	i, a, err := initiate("localhost")
	do(err)
	for range 2 {
		reply := must(a.Wrap([]byte("200 ok")))
		if got := string(must(i.Unwrap(reply[:7]))) + string(must(i.Unwrap(reply[7:]))); got != "200 ok" {
			t.Errorf("the reply is %q", got)
		}
		if got := string(must(a.Unwrap(must(i.Wrap([]byte("NOOP")))))); got != "NOOP" {
			t.Errorf("the command is %q", got)
		}
	}
	_, _, err = initiate("other.example")
	expect(t, err, "not for other.example")

	_, err = g.site.Initiate(g.site.HostCertificate(), "localhost", func([]byte) ([]byte, error) {
		return nil, fault.New(fault.Permission, "refused")
	})
	if !fault.Is(err, fault.Permission) {
		t.Errorf("the server's refusal became %v", err)
	}
}
