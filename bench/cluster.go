package main

import (
	"fmt"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

const (
	linkRate     = 200 * testbed.Mbit
	clusterNodes = 8
	// A link is measured with a file that takes it about probeTime, probeRuns times.
	probeTime = 1500 * time.Millisecond
	probeRuns = 2
)

// lab is a client on a fast link, and a front end and nodes on slow ones.
// Gleaner and its peers take turns on the same hosts.
type lab struct {
	*testbed.Bed
	client, front *testbed.Host
	nodes         []*testbed.Host
}

// cluster is the lab of the lan jobs.
type cluster struct {
	lab
	site *site
	lan  *testbed.LAN
	// link is what one node's link was seen to deliver.
	link  core.Rate
	whole *store
}

func (s *site) onLAN() *cluster {
	if s.cluster == nil {
		lan := s.LAN()
		c := &cluster{site: s, lan: lan}
		c.lab = lab{Bed: s.Bed, client: lan.Host(0), front: lan.Host(linkRate), nodes: lan.Hosts(clusterNodes, linkRate)}
		c.link = c.probe(c.nodes[0], linkRate)
		s.cluster = c
	}
	return s.cluster
}

// probe returns what a host's link delivers to curl from vsftpd. It takes the
// best run, so that a busy moment does not make the targets easier.
func (c *cluster) probe(host *testbed.Host, shaped core.Rate) (best core.Rate) {
	s := c.site
	server, file := s.Vsftpd(host), s.file(1, core.Bytes(float64(shaped)*probeTime.Seconds()))
	defer server.Kill()
	run := s.download("a link", file, curlGet(c.client, server.URL(s.offer(server.Dir, file))))
	for range probeRuns {
		best = max(best, core.Rate(float64(run.size)/s.timeRun(run).Seconds()))
	}
	fmt.Printf("  A link shaped to %.0f Mbit/s delivers %.1f (curl from vsftpd, the best of %d runs).\n", mbit(shaped), mbit(best), probeRuns)
	return best
}

// store returns the store on all the nodes.
func (c *cluster) store() *store {
	if c.whole == nil {
		c.whole = c.site.newStore(c.client, c.front, c.nodes)
	}
	return c.whole
}

// shareOfLinks is the goal of reaching that share of what n links deliver.
func (c *cluster) shareOfLinks(of *contender, n int, target float64) goal {
	return goal{name: fmt.Sprintf("%s, over %d x a link", of.name, n), of: of, rate: c.link * core.Rate(n), target: target}
}

// stripedGlobus starts Globus's striped server on that many nodes, and returns the URL of a file.
func (c *cluster) stripedGlobus(nodes int, file string) string {
	server := c.Globus(c.front, c.nodes[:nodes]...)
	c.site.note(server.Process, "globus-gridftp-server, striped, at "+server.Addr)
	return server.URL(c.site.offer(server.Dir, file))
}

// download returns a function that fetches a URL, checks the bytes and returns the client's time.
func (l lab) download(url, want string) func() time.Duration {
	return func() time.Duration {
		s := site{Bed: l.Bed}
		return s.timeRun(s.download(url, want, parallel(l.client).get(url)))
	}
}

// copy returns the client's time from start to exit, login included.
func (l lab) copy(from, to string) time.Duration {
	return (&site{Bed: l.Bed}).finish(parallel(l.client).copy(from, to))
}
