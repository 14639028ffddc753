package main

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

const (
	stagingSites        = 8
	stagedFile          = 128 * core.MiB
	siteRate, storeRate = 800 * testbed.Mbit, 100 * testbed.Mbit
)

// staging has the whole store, server and benefactors, on one host behind the slow link.
func staging(s *site) race {
	c, file := s.onLAN(), s.file(1, stagedFile)
	host, sites := c.lan.Host(storeRate), c.lan.Hosts(stagingSites, siteRate)
	g := s.newStore(c.client, host, []*testbed.Host{host, host})
	stored := g.fill(single, file)
	host.SetRate(storeRate) // filling leaves it at the usual rate
	sent := linkCounter(s.Bed, g.nodes[0], sentColumn)
	crowd := func(name string, command func(to string) testbed.Command) *contender {
		all := &contender{name: name, size: s.totalSize(file)}
		var before core.Bytes
		var copies []string
		for _, site := range sites {
			copies = append(copies, s.Path("staged"))
			all.clients = append(all.clients, command(copies[len(copies)-1]))
			all.clients[len(all.clients)-1].Host = site
		}
		all.prepare = func() { before = sent() }
		all.check = func() {
			fmt.Printf("  %s: the store sent %.2f times the file (target for optimistic: at most 1.3).\n", name, float64(sent()-before)/float64(all.size))
			for _, got := range copies {
				s.compareAndRemove(file, got)
			}
			s.Until("no site still serves", g.noDownloads)
		}
		return all
	}
	stage := func(flags ...string) func(string) testbed.Command {
		return func(to string) testbed.Command {
			return g.Admin(append([]string{"stage", "gleaner:" + stored, to, "--job", "bench", "--sites", fmt.Sprint(stagingSites)}, flags...)...)
		}
	}
	optimistic, unoptimistic := crowd("optimistic", stage()), crowd("unoptimistic", stage("--unoptimistic"))
	alone := crowd("each alone", g.cpGet(stored)).onlyOnce()
	return race{contenders: []*contender{optimistic, unoptimistic, alone}, goals: []goal{
		{name: "optimistic, over each alone", of: optimistic, peers: []*contender{alone}, target: 5},
		{name: "unoptimistic, over each alone", of: unoptimistic, peers: []*contender{alone}},
	}}
}

func (g *store) noDownloads() error {
	metrics := g.site.launch(curl(g.front, "http://"+g.HTTP+"/metrics")).Succeed().Stdout
	if !strings.Contains(metrics, `gleaner_transfers_running{direction="download"} 0`) {
		return errors.New("some do")
	}
	return nil
}

func mounted(s *site) race {
	c := s.onLAN()
	g, file := c.store(), s.file(1, lanFile)
	stored, point := g.fill("/", file), g.Mount(c.client)
	through := s.download("cp from the mount", file, func(to string) testbed.Command {
		return testbed.Command{Args: []string{"cp", filepath.Join(point, stored), to}, Host: c.client}
	})
	own := s.download("gleaner cp", file, g.cpGet(stored))
	return race{contenders: []*contender{through, own}, goals: []goal{{name: "the mount, over gleaner cp", of: through, peers: []*contender{own}, target: 0.7}}}
}
