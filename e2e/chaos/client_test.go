package chaos

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/textproto"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/testbed"
)

const blockSize = 96 << 10 // so that blocks straddle chunks

// header precedes each block of MODE E (GFD.20). In an EOF block, Offset counts the EODs.
type header struct {
	Flags          byte
	Length, Offset int64
}

const flagWillClose, flagEOD, flagEOF = 0x04, 0x08, 0x40

// block is bytes as they arrived.
type block struct {
	offset int
	data   []byte
}

// client is a logged-in session. Unlike stock clients it tells a refusal, which
// is a *textproto.Error, from a lost connection, and keeps what a failed
// download brought. After an error it is good only for close.
type client struct {
	conn net.Conn
	text *textproto.Conn
}

func login(addr, password string) (*client, error) {
	conn, err := dial(addr)
	if err != nil {
		return nil, err
	}
	c := &client{conn, textproto.NewConn(conn)}
	if _, err = c.reply(220); err == nil {
		err = c.do("USER gleaner", "PASS "+password, "TYPE I")
	}
	if err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

func dial(addr string) (net.Conn, error) {
	conn, err := net.DialTimeout("tcp", addr, testbed.Patience)
	if err != nil {
		return nil, err
	}
	return conn, conn.SetDeadline(time.Now().Add(testbed.Patience))
}

func (c *client) close() { _ = c.conn.Close() }

func (c *client) send(line string) error {
	return errors.Join(c.conn.SetDeadline(time.Now().Add(testbed.Patience)), c.text.PrintfLine("%s", line))
}

// reply passes over preliminary replies, unless one is wanted. A want of 0 is any success.
func (c *client) reply(want int) (string, error) {
	for {
		code, text, err := c.text.ReadResponse(0)
		switch {
		case err != nil:
			return "", err
		case code == want, code/100 == want, want == 0 && (code/100 == 2 || code/100 == 3):
			return text, nil
		case code >= 200:
			return "", &textproto.Error{Code: code, Msg: text}
		}
	}
}

func (c *client) ask(line string, want int) (string, error) {
	if err := c.send(line); err != nil {
		return "", err
	}
	return c.reply(want)
}

func (c *client) do(lines ...string) error {
	for _, line := range lines {
		if _, err := c.ask(line, 0); err != nil {
			return err
		}
	}
	return nil
}

// passive returns the addresses that PASV or SPAS gives, all on loopback.
func (c *client) passive(mode, verb string) (addrs []string, err error) {
	if err := c.do("MODE " + mode); err != nil {
		return nil, err
	}
	text, err := c.ask(verb, 2)
	for _, rest := range strings.Split(text, "127,0,0,1,")[1:] {
		var high, low int
		if _, err := fmt.Sscanf(rest, "%d,%d", &high, &low); err != nil {
			return nil, err
		}
		addrs = append(addrs, fmt.Sprintf("127.0.0.1:%d", high<<8|low))
	}
	if err == nil && len(addrs) == 0 {
		err = &textproto.Error{Code: 200, Msg: "no address in " + text}
	}
	return addrs, err
}

// stream runs a command in stream mode. Only the reply says how it went.
func (c *client) stream(command string, move func(net.Conn)) error {
	addrs, err := c.passive("S", "PASV")
	if err != nil {
		return err
	}
	data, err := dial(addrs[0])
	if err != nil {
		return err
	}
	defer data.Close()
	if _, err := c.ask(command, 1); err != nil {
		return err
	}
	move(data)
	_ = data.Close()
	_, err = c.reply(226)
	return err
}

func (c *client) sendStream(command string, content []byte) error {
	return c.stream(command, func(data net.Conn) { _, _ = data.Write(content) })
}

func (c *client) fetchRelayed(path string) ([]block, error) {
	var got []byte
	err := c.stream("RETR "+path, func(data net.Conn) { got, _ = io.ReadAll(data) })
	return []block{{0, got}}, err
}

// sendBlocks deals a file over the addresses that verb gives, last block first.
func (c *client) sendBlocks(verb, path string, content []byte) error {
	addrs, err := c.passive("E", verb)
	if err == nil {
		err = c.send("STOR " + path)
	}
	if err != nil {
		return err
	}
	var senders sync.WaitGroup
	defer senders.Wait()
	for stripe, addr := range addrs {
		data, err := dial(addr)
		if err != nil {
			return err
		}
		defer data.Close()
		var out net.Buffers
		add := func(h header, payload []byte) {
			encoded, _ := binary.Append(nil, binary.BigEndian, h) // it cannot fail
			out = append(out, encoded, payload)
		}
		for i, payload := range slices.Backward(slices.Collect(slices.Chunk(content, blockSize))) {
			if i%len(addrs) == stripe {
				add(header{Offset: int64(i * blockSize), Length: int64(len(payload))}, payload)
			}
		}
		add(header{Flags: flagEOF | flagEOD | flagWillClose, Offset: 1}, nil)
		senders.Go(func() { _, _ = out.WriteTo(data) })
	}
	_, err = c.reply(226)
	return err
}

// fetchDirect takes a file in MODE E, from whichever benefactors connect.
func (c *client) fetchDirect(path string) ([]block, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	in := &inflow{whole: make(chan struct{})}
	var acceptor, receivers sync.WaitGroup
	var conns []net.Conn
	acceptor.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			conns = append(conns, conn)
			receivers.Go(func() { in.receive(conn) })
		}
	})
	port := listener.Addr().(*net.TCPAddr).Port
	err = c.do("MODE E", fmt.Sprintf("PORT 127,0,0,1,%d,%d", port>>8, port&0xff))
	if err == nil {
		_, err = c.ask("RETR "+path, 226)
	}
	if err == nil {
		select {
		case <-in.whole:
		case <-time.After(testbed.Patience):
			err = &textproto.Error{Code: 226, Msg: "but the EODs never added up"}
		}
	}
	_ = listener.Close()
	acceptor.Wait()
	for _, conn := range conns {
		_ = conn.Close()
	}
	receivers.Wait()
	return in.blocks, err
}

// inflow gathers one MODE E transfer.
type inflow struct {
	mu             sync.Mutex
	blocks         []block
	eods, expected int
	whole          chan struct{}
}

func (in *inflow) receive(conn net.Conn) {
	defer conn.Close()
	for {
		var h header
		if err := binary.Read(conn, binary.BigEndian, &h); err != nil {
			return
		}
		data, err := io.ReadAll(io.LimitReader(conn, h.Length))
		in.add(h, data)
		if err != nil || h.Flags&flagEOD != 0 {
			return
		}
	}
}

func (in *inflow) add(h header, data []byte) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.expected > 0 && in.eods >= in.expected {
		return // a stock client has stopped listening
	}
	if h.Flags&flagEOF != 0 {
		in.expected = max(in.expected, int(h.Offset))
	} else if len(data) > 0 {
		in.blocks = append(in.blocks, block{int(h.Offset), data})
	}
	if h.Flags&flagEOD != 0 {
		in.eods++
	}
	if in.expected > 0 && in.eods >= in.expected {
		close(in.whole)
	}
}
