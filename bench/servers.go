package main

import (
	"fmt"
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// severalServers is a store on three members of etcd, whose links are not shaped, and two servers.
type severalServers struct {
	*store
	second *testbed.Server
	etcd   testbed.Etcd
}

func newSeveralServers(s *site, lan *testbed.LAN, client *testbed.Host, nodes []*testbed.Host) severalServers {
	etcd := s.Etcd(lan.Hosts(3, 0))
	g := s.newStore(client, lan.Host(linkRate), nodes, "--etcd", etcd.URLs(), "--durable", "file://"+s.Folder("tier"))
	second := g.Sibling(lan.Host(linkRate))
	second.Start()
	return severalServers{g, second, etcd}
}

func frontEnds(s *site) race {
	const readers = 4
	c, file := s.onLAN(), s.file(1, 2*oneLinkFile)
	g := newSeveralServers(s, c.lan, c.client, c.nodes)
	stored := g.fill("/", file)
	through := func(name string, fronts ...string) *contender {
		var each []*contender
		for i := range readers {
			each = append(each, s.download("", file, curlGet(c.client, "ftp://"+fronts[i%len(fronts)]+stored)))
		}
		return together(name, each)
	}
	one, two := through("one front end", g.FTP), through("two front ends", g.FTP, g.second.FTP)
	return race{contenders: []*contender{one, two}, goals: []goal{{name: "two, over one", of: two, peers: []*contender{one}, target: 1.8}}}
}

// failover times a client that keeps trying to write through the server that is left.
func failover(b *testbed.Bed, gleaner string, rounds int) bool {
	const target = 15 * time.Second
	met := true
	for _, way := range []struct {
		name   string
		strike func(severalServers)
	}{
		{"the leader is killed, and so is etcd's own", func(g severalServers) { member := g.etcd.Leader(); g.Kill(); member.Kill() }},
		{"the leader's cable is pulled", func(g severalServers) { g.front.Unplug() }},
	} {
		var pauses []float64
		for range rounds {
			s, lan := &site{Bed: b, options: options{program: gleaner}}, b.LAN()
			g := newSeveralServers(s, lan, lan.Host(0), lan.Hosts(3, linkRate))
			write := curl(g.client, "--upload-file", b.File(1, core.MiB), "ftp://"+g.second.FTP+"/f")
			s.finish(write)
			time.Sleep(2 * time.Second) // for the benefactors to hear of the second server
			way.strike(g)
			began := time.Now()
			for s.launch(write).Wait().Code != 0 && time.Since(began) < testbed.Patience {
				time.Sleep(statusPause)
			}
			pauses = append(pauses, time.Since(began).Seconds())
			g.kill()
		}
		fmt.Printf("  When %s, writes resume after %.1f s (%.1f to %.1f; target: at most %s).\n", way.name, median(pauses), slices.Min(pauses), slices.Max(pauses), target)
		met = met && slices.Max(pauses) <= target.Seconds()
	}
	return met
}

func (g severalServers) kill() {
	g.Kill()
	g.second.Kill()
	for _, member := range g.etcd {
		member.Kill()
	}
	for _, node := range g.nodes {
		node.Kill()
	}
}
