package pi

import (
	"bufio"
	"io"
	"net"
	"sync"
	"time"
)

// replyTimeout bounds the wait for a client that does not read its replies.
const replyTimeout = time.Minute

// control is the control connection as requests and replies.
type control struct {
	conn  net.Conn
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
	return &control{conn: conn, lines: &lineReader{source: bufio.NewReader(conn)}, results: make(chan readResult, 1)}
}

// incoming gives the next request. Whoever receives it must call taken.
func (c *control) incoming() <-chan readResult {
	if !c.reading {
		c.reading = true
		c.reader.Go(func() {
			req, err := c.lines.next()
			c.results <- readResult{req, err}
		})
	}
	return c.results
}

func (c *control) taken() { c.reading = false }

// send is safe for concurrent use. If it fails the connection is closed, which
// the next read reports.
func (c *control) send(r reply) {
	c.writing.Lock()
	defer c.writing.Unlock()
	_ = c.conn.SetWriteDeadline(time.Now().Add(replyTimeout))
	if _, err := io.WriteString(c.conn, r.String()); err != nil {
		c.abort()
	}
}

func (c *control) abort() { _ = c.conn.Close() }

func (c *control) close() {
	c.abort()
	c.reader.Wait()
}
