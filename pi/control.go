package pi

import (
	"bufio"
	"context"
	"crypto/tls"
	"encoding/base64"
	"io"
	"net"
	"strings"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/security/gsi"
)

const (
	// replyTimeout bounds the wait for a client that does not read its replies.
	replyTimeout = time.Minute
	// lingerTime is how long a closing session reads on, so that a reset does
	// not destroy its last reply.
	lingerTime = time.Second
)

// control is the control connection as requests and replies.
type control struct {
	socket net.Conn
	// conn is socket, or TLS over it.
	conn    net.Conn
	overTLS bool
	// gsi, once set, wraps every reply and must have wrapped every command.
	gsi *gsi.Acceptor

	lines *lineReader
	// reading is set while a read is under way or its result not yet taken.
	// Nothing is read ahead, so that a command can change what follows it.
	reading bool
	results chan readResult
	reader  sync.WaitGroup

	writing sync.Mutex
}

type readResult struct {
	request request
	err     error
}

func newControl(conn net.Conn) *control {
	keepUrgentData(conn)
	return &control{socket: conn, conn: conn, lines: &lineReader{source: bufio.NewReader(conn)}, results: make(chan readResult, 1)}
}

// startTLS drops whatever came in clear after the command, which anyone on the
// way could have put there.
func (c *control) startTLS(ctx context.Context, config *tls.Config) error {
	conn := tls.Server(c.socket, config)
	c.conn, c.overTLS, c.lines = conn, true, &lineReader{source: bufio.NewReader(conn)}
	ctx, cancel := context.WithTimeout(ctx, loginTimeout)
	defer cancel()
	return conn.HandshakeContext(ctx)
}

// incoming gives the next request. Whoever receives it must call taken.
func (c *control) incoming() <-chan readResult {
	if !c.reading {
		c.reading = true
		c.reader.Go(func() {
			req, err := c.lines.next()
			if err == nil && c.gsi != nil && req.defect == wellFormed {
				req = c.unwrap(req)
			}
			c.results <- readResult{req, err}
		})
	}
	return c.results
}

func (c *control) taken() { c.reading = false }

func (c *control) unwrap(outer request) request {
	if outer.verb != "ENC" && outer.verb != "MIC" {
		return request{defect: unprotected}
	}
	token, err := base64.StdEncoding.DecodeString(strings.TrimSpace(outer.arg))
	if err == nil {
		token, err = c.gsi.Unwrap(token)
	}
	if err != nil {
		return request{defect: tampered}
	}
	return parseRequest([]byte(strings.TrimSuffix(string(token), "\x00")))
}

// send is safe for concurrent use. A zero reply has been sent already. If it
// fails the connection is closed, which the next read reports.
func (c *control) send(r reply) {
	if r.code != 0 {
		_ = c.sendLines(r.String(), true)
	}
}

// sendLines sends whole lines of one reply. Globus clients read the code from
// the start of the last token, so the last part must begin with it.
func (c *control) sendLines(text string, last bool) (err error) {
	c.writing.Lock()
	defer c.writing.Unlock()
	if c.gsi != nil {
		var token []byte
		token, err = c.gsi.Wrap([]byte(text))
		prefix := "632-"
		if last {
			prefix = "632 "
		}
		text = prefix + base64.StdEncoding.EncodeToString(token) + "\r\n"
	}
	if err == nil {
		_ = c.conn.SetWriteDeadline(time.Now().Add(replyTimeout))
		_, err = io.WriteString(c.conn, text)
	}
	if err != nil {
		c.abort()
	}
	return err
}

func (c *control) abort() { _ = c.socket.Close() }

func (c *control) close() {
	_ = c.socket.SetDeadline(time.Now().Add(lingerTime))
	for _, layer := range []net.Conn{c.conn, c.socket} {
		if half, ok := layer.(interface{ CloseWrite() error }); ok {
			_ = half.CloseWrite()
		}
	}
	c.reader.Wait()
	_, _ = io.Copy(io.Discard, c.socket)
	c.abort()
}
