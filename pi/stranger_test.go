package pi_test

import (
	"io"
	"net"
	"testing"
)

// intrude connects to a data port from another address, and says its piece.
func (s *store) intrude(addr, text string) net.Conn {
	conn := s.dial(strangerHost, addr)
	_, _ = io.WriteString(conn, text) // it may have been turned away already
	return conn
}

func (s *store) wantTurnedAway(stranger net.Conn) {
	s.Helper()
	got, err := io.ReadAll(stranger)
	if timeout, ok := err.(net.Error); len(got) > 0 || (ok && timeout.Timeout()) { //nolint:errorlint // Read does not wrap
		s.Fatalf("the stranger got %q and %v", got, err)
	}
}

// port returns a data address on the front end, or on the benefactor.
func (c *client) port(direct bool, command string) string {
	if !direct {
		return c.epsv()
	}
	c.do("PRET "+command, 200)
	addr := addressesIn(c.do("PASV", 227))[0]
	c.Must(differs(addr.Addr().String(), donorHost))
	return addr.String()
}

func TestAStrangerCanNeitherTakeNorBreakAStream(t *testing.T) {
	s := serve(t)
	c := s.login("anonymous")
	for _, direct := range []bool{false, true} {
		for _, command := range []string{"STOR f", "RETR f"} {
			addr := c.port(direct, command)
			early := s.intrude(addr, "forged")
			c.do(command, 150)
			s.wantTurnedAway(early)
			s.wantTurnedAway(s.intrude(addr, "forged"))
			if data := s.dial(frontHost, addr); command == "RETR f" {
				s.Must(differs(s.readAll(data), "genuine"))
			} else {
				s.write(data, "genuine")
				s.Must(data.Close())
			}
			c.expect(226)
		}
		c.do("DELE f", 250)
	}
}

// A download in MODE E has no port for a stranger to connect to.
func TestAStrangerCanNeitherTakeNorBreakAnUploadInBlocks(t *testing.T) {
	s := serve(t)
	c := s.login("anonymous")
	for _, greeting := range []string{"SITE USAGE", "SITE CLIENTINFO scheme=ftp;"} {
		c.do("TYPE I", 200)
		c.do(greeting, 250)
		for _, direct := range []bool{false, true} {
			for _, text := range []string{block(0, "forged!") + eof(1), "not a header, and long enough for one", ""} {
				c.do("MODE E", 200)
				addr := c.port(direct, "STOR f")
				early, data := s.intrude(addr, text), s.dial(frontHost, addr)
				c.do("STOR f", 150)
				s.write(data, block(0, "gen"))
				s.wantTurnedAway(early)
				s.wantTurnedAway(s.intrude(addr, text))
				s.write(data, block(3, "uine")+eof(1))
				c.expect(226)
				c.do("MODE S", 200)
				s.Must(differs(c.get("RETR f"), "genuine"))
			}
		}
	}
}
