package pi_test

import (
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// outside stands for the public side of a NAT. Nothing listens there.
const outside = "127.0.0.9"

func TestDataPortsAndTheAdvertisedAddress(t *testing.T) {
	ports := testbed.New(t)
	front, donor := ports.Port(), ports.Port()
	s := serveEmpty(t, "--data-ports", front+"-"+front, "--data-advertise", outside)
	s.donate("--data-ports", donor+"-"+donor, "--data-advertise", outside)
	c, other := s.login("anonymous"), s.login("anonymous")

	c.do("PRET STOR f", 200)
	s.Must(differs(addressesIn(c.do("PASV", 227))[0].String(), outside+":"+donor))
	data := s.dial(frontHost, donorHost+":"+donor)
	c.do("STOR f", 150)
	s.write(data, "hello")
	s.Must(data.Close())
	c.expect(226)

	s.Must(differs(addressesIn(c.do("PASV", 227))[0].String(), outside+":"+front))
	if text := other.do("EPSV", 425); !strings.Contains(text, "no data port is free") {
		t.Errorf("with every port taken, EPSV gives %q", text)
	}
	data = s.dial(frontHost, frontHost+":"+front)
	c.do("RETR f", 150)
	s.Must(differs(s.readAll(data), "hello"))
	c.expect(226)
	s.Must(differs(other.epsv(), frontHost+":"+front))
}

func TestRelayAllKeepsBenefactorsFromClients(t *testing.T) {
	s := serve(t, "--relay-all")
	c := s.login("anonymous")
	c.put("STOR f", "hello")
	wantFrontEnd := func(text string) {
		t.Helper()
		addrs := addressesIn(text)
		s.Must(differs(len(addrs), 1))
		s.Must(differs(addrs[0].Addr().String(), frontHost))
	}
	for _, command := range []string{"STOR f", "RETR f"} {
		c.do("PRET "+command, 200)
		wantFrontEnd(c.do("PASV", 227))
	}
	c.do("MODE E", 200)
	wantFrontEnd(c.do("SPAS", 229))
	listener := c.active()
	c.do("RETR f", 150)
	s.Must(differs(s.readBlocks(s.accept(listener)), "hello"))
	c.expect(226)
	s.Must(differs(s.relay.Moved(), 10))
}

func TestABenefactorThatClientsCannotReachIsNamed(t *testing.T) {
	s := serveEmpty(t, "--data-timeout=5s")
	s.donate("--data-advertise", outside)
	c := s.login("anonymous")
	c.put("STOR f", "hello")
	for i, command := range []string{"RETR f", "STOR g"} {
		c.do("PRET "+command, 200)
		s.Must(differs(addressesIn(c.do("PASV", 227))[0].Addr().String(), outside))
		c.do(command, 150)
		c.expect(425)
		lines := s.logged("a client did not get through")
		if len(lines) != i+1 || !strings.Contains(lines[i].Node, "desk") || lines[i].DataHost != outside {
			t.Errorf("after %s the log has %+v", command, lines)
		}
	}
	c.do("SIZE g", 550)
	s.Must(differs(c.get("NLST"), "f\r\n"))
	s.Must(differs(c.get("RETR f"), "hello"))
}
