package pi_test

import (
	"bufio"
	"math/rand/v2"
	"net"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/gleaner-grid/gleaner/internal/core"
)

func TestShuffledBlocksBeyondTheRelaysMemoryEndAsWholeChunks(t *testing.T) {
	const size, chunkSize, blockSize, streams = 48 * core.MiB, 4 * core.MiB, 10_000, 16
	s := serve(t, "--relay-memory=32MiB", "--chunk-size=4MiB")
	c, content := s.login("anonymous"), synthetic(1, size)
	c.do("MODE E", 200)
	addr := c.epsv()
	c.do("STOR f", 150)
	order := rand.New(rand.NewPCG(1, 2)).Perm(int(size/blockSize) + 1)
	var senders errgroup.Group
	for i := range streams {
		w := bufio.NewWriter(s.dial(frontHost, addr))
		senders.Go(func() error {
			for j := i; j < len(order); j += streams {
				at := core.Bytes(order[j]) * blockSize
				_, _ = w.WriteString(block(at, content[at:min(size, at+blockSize)])) // Flush reports it
			}
			end := eod()
			if i == 0 {
				end = eof(streams)
			}
			_, _ = w.WriteString(end)
			return w.Flush()
		})
	}
	s.Must(senders.Wait())
	c.expect(226)
	s.Must(differs(s.files.Status().Nodes[0].Replicas, int(size/chunkSize)))
	c.do("MODE S", 200)
	s.Must(differs(c.get("RETR f"), content))
}

func TestStalledDownloadsHoldUpNobodyElse(t *testing.T) {
	s := serve(t, "--relay-memory=32MiB", "--chunk-size=4MiB", "--data-timeout=1h")
	c, large, small := s.login("anonymous"), synthetic(1, unbufferable), synthetic(2, core.MiB)
	c.put("STOR large", large)
	var last net.Conn
	for range 80 {
		last = s.login("anonymous").stall("large")
	}
	c.put("STOR small", small)
	s.Must(differs(c.get("RETR small"), small))
	s.Must(differs(s.readAll(last), large[1:]))
}
