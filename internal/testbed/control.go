package testbed

import (
	"net"
	"net/textproto"
	"regexp"
	"strings"
	"time"
)

// Control is a bare FTP control connection, for what no stock client would
// send, and for acting at an exact point in a transfer.
type Control struct {
	bed  *Bed
	conn net.Conn
	text *textproto.Conn
}

// Control connects to an FTP server on loopback, logs in and sets TYPE I.
func (b *Bed) Control(addr, user, password string) *Control {
	b.Helper()
	conn := b.dial(addr)
	c := &Control{bed: b, conn: conn, text: textproto.NewConn(conn)}
	c.Expect(220)
	c.Do("USER "+user, 331)
	c.Do("PASS "+password, 230)
	c.Do("TYPE I", 200)
	return c
}

// Login returns a control connection of the user "gleaner".
func (s *Server) Login() *Control {
	s.bed.Helper()
	return s.bed.Control(s.FTP, "gleaner", s.Password)
}

func (b *Bed) dial(addr string) net.Conn {
	b.Helper()
	conn, err := net.DialTimeout("tcp", addr, Patience)
	b.Must(err)
	b.Cleanup(func() { _ = conn.Close() })
	b.Must(conn.SetDeadline(time.Now().Add(Patience)))
	return conn
}

// Send sends one line.
func (c *Control) Send(line string) {
	c.bed.Helper()
	c.bed.Must(c.conn.SetDeadline(time.Now().Add(Patience)))
	c.bed.Must(c.text.PrintfLine("%s", line))
}

// Reply returns the next reply that is not a restart or performance marker.
func (c *Control) Reply() (code int, text string) {
	c.bed.Helper()
	for {
		code, text, err := c.text.ReadResponse(0)
		c.bed.Must(err)
		if code/10 != 11 {
			return code, text
		}
	}
}

// Expect ends the test unless the next reply has the code want, or that first
// digit if want has only one. It returns the reply's text.
func (c *Control) Expect(want int) string {
	c.bed.Helper()
	code, text := c.Reply()
	if code != want && code/100 != want {
		c.bed.Fatalf("got the reply %d %s, want %d", code, text, want)
	}
	return text
}

// Do is Send, then Expect.
func (c *Control) Do(line string, want int) string {
	c.bed.Helper()
	c.Send(line)
	return strings.TrimSpace(c.Expect(want))
}

// Passive opens a data connection by EPSV.
func (c *Control) Passive() net.Conn {
	c.bed.Helper()
	text := c.Do("EPSV", 229)
	port := regexp.MustCompile(`\|(\d+)\|\)`).FindStringSubmatch(text)
	if port == nil {
		c.bed.Fatalf("the reply to EPSV names no port: %s", text)
	}
	host, _, err := net.SplitHostPort(c.conn.RemoteAddr().String())
	c.bed.Must(err)
	return c.bed.dial(net.JoinHostPort(host, port[1]))
}
