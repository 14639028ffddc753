package pi_test

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"net/textproto"
	"regexp"
	"strconv"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// client is a control connection that sends exactly what it is told to.
type client struct {
	*store
	conn    *net.TCPConn
	replies *textproto.Reader
}

func (s *store) dial(from, to string) *net.TCPConn {
	s.Helper()
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(from)}}
	conn, err := dialer.DialContext(s.Context(), "tcp", to)
	s.Must(err)
	return s.adopt(conn)
}

func (s *store) adopt(conn net.Conn) *net.TCPConn {
	s.Cleanup(func() { _ = conn.Close() })
	s.Must(conn.SetDeadline(time.Now().Add(testbed.Patience)))
	return conn.(*net.TCPConn)
}

func (s *store) connect() *client {
	conn := s.dial(frontHost, s.FTP)
	return &client{s, conn, textproto.NewReader(bufio.NewReader(conn))}
}

func (s *store) login(name string) *client {
	s.Helper()
	c := s.connect()
	c.expect(220)
	c.do("USER "+name, 331)
	c.do("PASS "+passwordOf(name), 230)
	return c
}

func (s *store) write(conn net.Conn, text string) {
	s.Helper()
	_, err := io.WriteString(conn, text)
	s.Must(err)
}

func (s *store) readAll(conn net.Conn) string {
	s.Helper()
	content, err := io.ReadAll(conn)
	s.Must(errors.Join(err, conn.Close()))
	return string(content)
}

func (c *client) send(line string) { c.write(c.conn, line+"\r\n") }

// reply passes over markers, which come when they will.
func (c *client) reply() (code int, text string) {
	c.Helper()
	for {
		code, text, err := c.replies.ReadResponse(0)
		if c.Must(err); code/10 != 11 {
			return code, text
		}
	}
}

func (c *client) expect(want int) string {
	c.Helper()
	code, text := c.reply()
	if code != want {
		c.Fatalf("got %d %s, want %d", code, text, want)
	}
	return text
}

func (c *client) do(line string, want int) string {
	c.Helper()
	c.send(line)
	return c.expect(want)
}

func (c *client) expectHangUp() {
	c.Helper()
	if line, err := c.replies.ReadLine(); !errors.Is(err, io.EOF) {
		c.Fatalf("got %q and %v, want the connection closed", line, err)
	}
}

var addressPattern = regexp.MustCompile(`(\d+),(\d+),(\d+),(\d+),(\d+),(\d+)|\|([\d.]*)\|(\d+)\|`)

// addressesIn reads the replies to PASV, EPSV and SPAS.
func addressesIn(text string) (addrs []netip.AddrPort) {
	for _, m := range addressPattern.FindAllStringSubmatch(text, -1) {
		host, port := m[7], m[8]
		if m[1] != "" {
			high, _ := strconv.Atoi(m[5])
			low, _ := strconv.Atoi(m[6])
			host, port = m[1]+"."+m[2]+"."+m[3]+"."+m[4], strconv.Itoa(high<<8|low)
		} else if host == "" {
			host = frontHost
		}
		addrs = append(addrs, netip.MustParseAddrPort(host+":"+port))
	}
	return addrs
}

func (c *client) epsv() string {
	c.Helper()
	return addressesIn(c.do("EPSV", 229))[0].String()
}

func (c *client) passive() *net.TCPConn {
	c.Helper()
	return c.dial(frontHost, c.epsv())
}

func (s *store) listen() *net.TCPListener {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.ParseIP(frontHost)})
	s.Must(err)
	s.Cleanup(func() { _ = listener.Close() })
	s.Must(listener.SetDeadline(time.Now().Add(testbed.Patience)))
	return listener
}

func portOf(l net.Listener) int { return l.Addr().(*net.TCPAddr).Port }

func (c *client) active() *net.TCPListener {
	c.Helper()
	listener := c.listen()
	c.do(fmt.Sprintf("EPRT |1|%s|%d|", frontHost, portOf(listener)), 200)
	return listener
}

func (s *store) accept(l net.Listener) *net.TCPConn {
	s.Helper()
	conn, err := l.Accept()
	s.Must(err)
	return s.adopt(conn)
}

// upload runs a command in stream mode, and leaves its last reply unread.
func (c *client) upload(command, content string) {
	c.Helper()
	data := c.passive()
	c.do(command, 150)
	c.write(data, content)
	c.Must(data.Close())
}

func (c *client) put(command, content string) {
	c.Helper()
	c.upload(command, content)
	c.expect(226)
}

func (c *client) get(command string) string {
	c.Helper()
	data := c.passive()
	c.do(command, 150)
	content := c.readAll(data)
	c.expect(226)
	return content
}

// The flags of a block's header, in GFD.20.
const flagEOF, flagEOD = 64, 8

// header frames a block. With flagEOF the offset is the count of EODs.
func header(flags byte, length, offset int) string {
	return string(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64([]byte{flags}, uint64(length)), uint64(offset)))
}

func block(offset core.Bytes, payload string) string {
	return header(0, len(payload), int(offset)) + payload
}

func eod() string { return header(flagEOD, 0, 0) }

// eof is a connection's EOD, and the count of all EODs.
func eof(eods int) string { return header(flagEOD|flagEOF, 0, eods) }

// readBlocks takes a transfer that has one connection. Bytes that no block
// carries are dots.
func (s *store) readBlocks(conn net.Conn) string {
	s.Helper()
	var content []byte
	for {
		var h struct {
			Flags          byte
			Length, Offset int64
		}
		s.Must(binary.Read(conn, binary.BigEndian, &h))
		if h.Flags&flagEOD != 0 {
			s.Must(differs(header(h.Flags&(flagEOD|flagEOF), int(h.Length), int(h.Offset)), eof(1)))
			return string(content)
		}
		for int64(len(content)) < h.Offset+h.Length {
			content = append(content, '.')
		}
		_, err := io.ReadFull(conn, content[h.Offset:h.Offset+h.Length])
		s.Must(err)
	}
}
