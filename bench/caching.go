package main

import (
	"fmt"
	"path"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

const (
	importedFile = 256 * core.MiB
	// The origin gives half of what the reader takes, or so much on each connection.
	readerRate, originRate, streamRate = 800 * testbed.Mbit, 400 * testbed.Mbit, 200 * testbed.Mbit
)

// cacheOf returns a store of four benefactors on loopback, and the URL of a file that it may import.
func (s *site) cacheOf(file string) (*store, *testbed.Web, string) {
	web := s.Web()
	return s.newStore(nil, nil, make([]*testbed.Host, 4), "--origin", web.URL("")), web, web.URL(s.offer(web.Dir, file))
}

func prefixCache(s *site) race {
	file := s.file(1, importedFile)
	g, web, url := s.cacheOf(file)
	web.InAll.Store(int64(originRate))
	read := func(name, folder string) *contender {
		stored := path.Join(folder, "file")
		s.finish(g.Admin("import", url, "gleaner:"+stored))
		return s.download(name, file, func(to string) testbed.Command {
			return curl(nil, "--limit-rate", fmt.Sprint(int64(readerRate)), "--output", to, g.anonymous(stored))
		})
	}
	whole := read("cached whole", single)
	s.timeRun(whole) // the server learns how fast clients read
	prefix := read("prefix cached", g.folder("/prefix", "--imports", "prefix", "--replicas", "1"))
	check, before := prefix.check, web.Sent.Load()
	prefix.check = func() {
		fmt.Printf("  %.0f%% of the file came from the origin.\n", 100*float64(web.Sent.Load()-before)/float64(importedFile))
		before = web.Sent.Load()
		check()
	}
	return race{contenders: []*contender{prefix, whole}, goals: []goal{timeOver("prefix cached, time over whole", prefix, whole, 1.15)}}
}

func collective(s *site) race {
	file := s.file(1, importedFile)
	g, web, url := s.cacheOf(file)
	web.PerConnection.Store(int64(streamRate))
	ours := g.upload("gleaner import", file, single+"/import", g.Admin("import", url, "gleaner:"+single+"/import"))
	one := s.download("curl, one stream", file, curlGet(nil, url))
	return race{contenders: []*contender{ours, one}, goals: []goal{{name: "four benefactors, over one stream", of: ours, peers: []*contender{one}, target: 3}}}
}

// reads returns the ways to fetch a stored file: by Gleaner's client, through the front end, and in MODE E.
func (g *store) reads(name, large, small, folder string) []*contender {
	s, stored := g.site, g.fill(folder, large)
	return []*contender{
		s.download(name+", gleaner cp", large, g.cpGet(stored)),
		s.download(name+", curl", small, curlGet(g.client, g.anonymous(g.fill(folder, small)))),
		s.download(name+", globus-url-copy -p 4", large, parallel(g.client).get(g.anonymous(stored))),
	}
}

func against(ours, plain []*contender) (r race) {
	for i := range ours {
		r.contenders = append(r.contenders, ours[i], plain[i])
		r.goals = append(r.goals, goal{name: ours[i].name + ", over plain", of: ours[i], peers: plain[i : i+1], target: 0.8})
	}
	return r
}

func encryptedReads(s *site) race {
	c := s.onLAN()
	g, large, small := s.newStore(c.client, c.front, c.nodes), s.file(1, lanFile/2), s.file(1, oneLinkFile)
	return against(g.reads("encrypted", large, small, g.folder("/secret", "--encrypt", "--replicas", "1")), g.reads("plain", large, small, single))
}

func degradedReads(s *site) race {
	c := s.onLAN()
	large, small := s.file(1, lanFile/2), s.file(1, oneLinkFile)
	plain := c.store().reads("plain", large, small, single)
	g := s.newStore(c.client, c.front, c.nodes, "--grace", "1h")
	degraded := g.reads("degraded", large, small, g.folder("/coded", "--erasure", "4+2"))
	// A read mends what it finds, so before each the benefactor comes back, and the surplus is trimmed.
	for _, read := range degraded {
		check := read.check
		read.prepare = func() {
			g.nodes[0].Kill()
			g.AwaitOnline(clusterNodes - 1)
		}
		read.check = func() {
			check()
			g.nodes[0].Restart()
			g.AwaitOnline(clusterNodes)
		}
	}
	return against(degraded, plain)
}
