//go:build unix

package pi_test

import (
	"io"
	"syscall"
	"testing"
)

// sendUrgent sends text with its last byte as TCP's urgent data.
func (c *client) sendUrgent(text string) {
	raw, err := c.conn.SyscallConn()
	c.Must(err)
	c.Must(raw.Control(func(fd uintptr) { err = syscall.Sendto(int(fd), []byte(text), syscall.MSG_OOB, nil) }))
	c.Must(err)
}

func TestAbort(t *testing.T) {
	s := serve(t)
	c := s.login("anonymous")
	c.put("STOR large", synthetic(1, unbufferable))
	c.put("STOR f", "old")
	for way, send := range map[string]func(){
		"in line":        func() { c.send("ABOR") },
		"as ftplib does": func() { c.sendUrgent("ABOR\r\n") },
		"as BSD does":    func() { c.sendUrgent("\xff\xf4\xff"); c.send("\xf2ABOR") },
	} {
		t.Log(way)
		abort := func() {
			t.Helper()
			send()
			c.expect(426)
			c.expect(226)
			c.do("MODE S", 200)
			s.Must(differs(c.get("RETR f"), "old"))
		}
		send()
		c.expect(226)

		for _, command := range []string{"RETR f", "STOR f", "LIST"} {
			c.epsv()
			c.do(command, 150)
			abort()
		}
		c.do("MODE E", 200)
		c.epsv()
		c.do("STOR f", 150)
		abort()

		data := c.stall("large")
		abort()
		if _, err := io.Copy(io.Discard, data); err == nil {
			t.Error("an aborted download ended like a whole one")
		}

		c.do("MODE E", 200)
		listener := c.active()
		c.do("RETR large", 150)
		_, err := s.accept(listener).Read(make([]byte, 1))
		s.Must(err)
		abort()

		data = c.passive()
		c.do("STOR f", 150)
		s.write(data, synthetic(2, 300_000))
		abort()

		c.do("MODE E", 200)
		data = c.passive()
		c.do("STOR f", 150)
		s.write(data, block(0, "new"))
		abort()
	}
}
