package main

import (
	"fmt"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

const (
	// lanFile keeps eight links busy for about three seconds, and oneLinkFile one.
	lanFile     = 512 * core.MiB
	oneLinkFile = lanFile / clusterNodes

	crowdFiles            = 8
	crowdFile  core.Bytes = 100e6
)

func stripedDownload(s *site) race {
	c := s.onLAN()
	g, file, smaller := c.store(), s.file(1, lanFile), s.file(1, 2*oneLinkFile)
	ours := s.download("Gleaner", file, parallel(c.client).get(g.anonymous(g.fill("/", file))))
	url := c.stripedGlobus(clusterNodes, smaller)
	peers := []*contender{
		s.download("Globus, striped server", smaller, parallel(c.client).get(url)).onlyOnce(),
		s.download("the same, with -stripe", smaller, parallel(c.client, "-stripe").get(url)).onlyOnce(),
	}
	return race{contenders: append([]*contender{ours}, peers...), goals: []goal{
		c.shareOfLinks(ours, clusterNodes, 0),
		{name: "Gleaner, over the faster of Globus's", of: ours, peers: peers, target: 7},
	}}
}

func manyReaders(s *site) race {
	c := s.onLAN()
	all := c.crowd(40, parallel(c.client))
	return race{contenders: []*contender{all}, goals: []goal{c.shareOfLinks(all, clusterNodes, 0.9)}}
}

func delayedPassive(s *site) race {
	c := s.onLAN()
	all := c.crowd(16, stockClient{host: c.client, flags: []string{"-dp"}})
	return race{contenders: []*contender{all}, goals: []goal{{name: "in links", of: all, rate: c.link, target: 3}}}
}

// crowd is n clients at once, spread evenly over the files.
func (c *cluster) crowd(n int, client stockClient) *contender {
	s, g := c.site, c.store()
	var each []*contender
	for i := range n {
		file := s.file(uint64(100+i%crowdFiles), crowdFile)
		each = append(each, s.download("", file, client.get(g.anonymous(g.fill("/", file)))))
	}
	return together(fmt.Sprint(n, " clients"), each)
}

// together runs several contenders at once, as one.
func together(name string, each []*contender) *contender {
	all := &contender{name: name, check: func() {
		for _, one := range each {
			one.check()
		}
	}}
	for _, one := range each {
		all.size, all.clients = all.size+one.size, append(all.clients, one.clients...)
	}
	return all
}

func ownClient(s *site) race {
	c := s.onLAN()
	g, file := c.store(), s.file(1, lanFile)
	down := s.download("down", file, g.cpGet(g.fill("/", file)))
	up := g.cpUpload("up, one replica", file, single+"/upload")
	// Only its owner may delete a file from the top folder.
	g.tell("MKD /default")
	byDefault := g.cpUpload("up, default settings", file, "/default/upload").onlyOnce()
	return race{contenders: []*contender{down, up, byDefault}, goals: []goal{
		c.shareOfLinks(down, clusterNodes, 0.85), c.shareOfLinks(up, clusterNodes, 0.85), c.shareOfLinks(byDefault, clusterNodes, 0),
	}}
}

func (g *store) cpUpload(name, local, stored string) *contender {
	return g.upload(name, local, stored, g.cp(local, "gleaner:"+stored))
}

func thirdParty(s *site) race {
	const half, target = clusterNodes / 2, single + "/copy"
	c, file := s.onLAN(), s.file(1, half*oneLinkFile)
	// A server sends to another host only for a user who has logged in.
	from := s.newStore(c.client, c.front, c.nodes[:half], "--clear-passwords")
	to := s.newStore(c.client, c.lan.Host(linkRate), c.nodes[half:], "--clear-passwords")
	copying := to.upload("Gleaner to Gleaner", file, target, parallel(c.client, "-stripe").copy(from.URL(from.fill(single, file)), to.URL(target)))
	return race{contenders: []*contender{copying}, goals: []goal{c.shareOfLinks(copying, half, 0.8)}}
}

func predictive(s *site) race {
	const fastRate, slowRate, fastNodes = 400 * testbed.Mbit, 50 * testbed.Mbit, 3
	c := s.onLAN()
	nodes := append(c.lan.Hosts(fastNodes, fastRate), c.lan.Host(slowRate))
	sum := fastNodes*c.probe(nodes[0], fastRate) + c.probe(nodes[fastNodes], slowRate)
	g := s.newStore(c.client, c.front, nodes)
	put := func(striping, file string) string {
		stored := g.folder("/"+striping, "--striping", striping, "--replicas", "1") + "/file"
		g.untimed(func() { s.finish(g.cp(file, "gleaner:"+stored)) })
		return stored
	}

	// The slow node holds round-robin to a constant rate, so a smaller file does.
	// Its upload and one download are also what the server learns the rates from,
	// so each node's share must be more than socket buffers hold.
	file, smaller := s.file(1, lanFile), s.file(1, 2*oneLinkFile)
	equal := s.download("round-robin, globus-url-copy -p 4", smaller, parallel(c.client).get(g.anonymous(put("round-robin", smaller)))).onlyOnce()
	s.timeRun(equal)

	stored := put("predictive", file)
	stock := s.download("predictive, globus-url-copy -p 4", file, parallel(c.client).get(g.anonymous(stored)))
	own := s.download("predictive, gleaner cp", file, g.cpGet(stored))
	return race{contenders: []*contender{stock, own, equal}, goals: []goal{
		{name: "predictive, over round-robin", of: stock, peers: []*contender{equal}, target: 3},
		{name: "predictive, over the sum of the links", of: stock, rate: sum, target: 0.85},
		{name: "the same, with gleaner cp", of: own, rate: sum},
	}}
}
