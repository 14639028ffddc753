package pi_test

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// unbufferable is more than the sockets of a download hold.
const unbufferable = 16 * core.MiB

// stall begins a download, and reads only its first byte.
func (c *client) stall(name string) net.Conn {
	c.Helper()
	data := c.passive()
	c.Must(data.SetReadBuffer(64 << 10))
	c.do("RETR "+name, 150)
	_, err := data.Read(make([]byte, 1))
	c.Must(err)
	return data
}

func TestATransferIsNotIdleness(t *testing.T) {
	s := serve(t, "--idle-timeout=5s")
	content := synthetic(1, unbufferable)
	s.login("anonymous").put("STOR f", content)
	var clients []*client
	var uploads, downloads []net.Conn
	for i := range 2 {
		up := s.login("anonymous")
		uploads = append(uploads, up.passive())
		up.do(fmt.Sprint("STOR ", i), 150)
		down := s.login("anonymous")
		downloads = append(downloads, down.stall("f"))
		clients = append(clients, up, down)
	}
	// Two idle sessions, one after the other, are the clock.
	for range 2 {
		idle := s.login("anonymous")
		idle.expect(421)
		idle.expectHangUp()
		for _, c := range clients[2:] {
			c.do("NOOP", 200)
			c.do("STAT", 211)
		}
	}
	for i := range 2 {
		s.write(uploads[i], "late")
		s.Must(uploads[i].Close())
		s.Must(differs(s.readAll(downloads[i]), content[1:]))
	}
	for _, c := range clients {
		c.expect(226)
		c.expect(421)
	}
}

func TestPipelinedCommandsAreAnsweredInOrder(t *testing.T) {
	const files = 20
	s := serve(t)
	c := s.login("anonymous")
	c.do("MODE E", 200)
	var stores, blocks, retrievals string
	content := func(i int) string { return synthetic(uint64(i), core.Bytes(i*1000)) }
	for i := range files {
		stores += fmt.Sprintf("STOR %d\r\nSIZE %[1]d\r\nNOOP\r\n", i)
		blocks += block(0, content(i)) + eof(1)
		retrievals += fmt.Sprintf("RETR %d\r\nRETR missing\r\n", i)
	}
	data := c.passive()
	s.write(c.conn, stores)
	s.write(data, blocks)
	for i, begin := 0, 150; i < files; i, begin = i+1, 125 {
		c.expect(begin)
		c.expect(226)
		s.Must(differs(c.expect(213), fmt.Sprint(i*1000)))
		c.expect(200)
	}

	c.do("DELE 0", 250)
	listener := c.active()
	s.write(c.conn, retrievals+"QUIT\r\n")
	c.expect(550)
	c.expect(550)
	data = s.accept(listener)
	for i, begin := 1, 150; i < files; i, begin = i+1, 125 {
		c.expect(begin)
		s.Must(differs(s.readBlocks(data), content(i)))
		c.expect(226)
		c.expect(550)
	}
	c.expect(221)
}

func TestMoreCommandsThanTheQueueHoldsAreAllAnswered(t *testing.T) {
	const commands = 3000
	c := serve(t).login("anonymous")
	data := c.passive()
	c.do("STOR f", 150)
	c.write(c.conn, strings.Repeat("PWD\r\n", commands))
	c.Must(data.Close())
	c.expect(226)
	for range commands {
		c.expect(257)
	}
}

func TestMaxSessions(t *testing.T) {
	s := serveEmpty(t, "--max-sessions=2")
	first, second := s.login("anonymous"), s.login("anonymous")
	s.connect().expect(421)
	second.do("NOOP", 200)
	s.Must(first.conn.Close())
	s.Until("the place is free", func() error {
		code, _ := s.connect().reply()
		return differs(code, 220)
	})
}

func TestALongListingComesWholeAndInOrder(t *testing.T) {
	const entries, makers = 2050, 50 // over two pages
	s := serveEmpty(t)
	name := func(i int) string { return fmt.Sprintf("%04d", i) }
	var clients []*client
	for first := range makers {
		c := s.login("anonymous")
		for i := first; i < entries; i += makers {
			c.send("MKD " + name(i))
		}
		clients = append(clients, c)
	}
	var want, wantOnControl strings.Builder
	for i := range entries {
		clients[i%makers].expect(257)
		want.WriteString(" " + name(i) + "\r\n")
		wantOnControl.WriteString("  " + name(i) + "\n")
	}
	c := clients[0]
	c.do("OPTS MLST", 200)
	s.Must(differs(c.get("MLSD"), want.String()))
	s.Must(differs(c.do("MLSC", 250), "Listing\n"+wantOnControl.String()+"End."))
	s.Must(differs(c.get("NLST ?049"), "0049\r\n1049\r\n2049\r\n"))
}

func TestTheLogHasOneLineForEachTransferAndNoPassword(t *testing.T) {
	s := serve(t)
	s.addUser(core.User{Name: "alice"})
	careless := s.connect()
	careless.expect(220)
	careless.do("USER "+passwordOf("alice"), 331)
	careless.do("PASS "+passwordOf("bob"), 530)
	careless.do(passwordOf("alice"), 500)

	c := s.login("alice")
	c.put(`STOR a "b"`, "hello")
	c.get("LIST")
	c.do("RETR missing", 550)
	c.do("MODE E", 200)
	listener := c.active()
	c.do(`RETR a "b"`, 150)
	s.readBlocks(s.accept(listener))
	c.expect(226)

	var got []string
	for _, l := range s.logged("transfer") {
		got = append(got, fmt.Sprintln(l.User, l.Client, l.Direction, l.Path, l.Bytes, l.Route, l.Reply, l.Seconds != nil))
	}
	s.Must(differs(strings.Join(got, ""), `alice 127.0.0.1 upload /a "b" 5 relayed 226 true
alice 127.0.0.1 download /missing 0  550 true
alice 127.0.0.1 download /a "b" 5 direct 226 true
`))
	s.Must(differs(len(s.logged("login refused")), 1))
	if strings.Contains(strings.ToLower(string(s.ReadFile(s.logFile))), "secret of") {
		t.Error("the log holds a password")
	}
}
