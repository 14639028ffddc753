package main

import (
	"fmt"
	"os"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

const (
	bigFile = 2 * core.GiB
	// flatSlack is what a peak may differ by between runs: a long transfer has
	// more chances to fill its buffers. It is under 2% of the added bytes.
	flatSlack = 32 * core.MiB

	idleTarget, idleLoadTarget = 40 * core.MiB, 1.0
	// A benefactor is left alone for idleAfter, and then watched for idleWatch.
	idleAfter, idleWatch = 10 * time.Second, 5 * time.Second
	heavyClients         = 16
	heavyFile            = 40 * core.MiB
)

type copyFigures struct{ server, benefactor, client footprint }

func fileSize(b *testbed.Bed, gleaner string, _ int) bool {
	fmt.Print("  One file goes up and comes down again, in a new store of two benefactors with one replica: with curl\n" +
		"  through the relay, and with `gleaner cp` directly. The figures are peaks, the flush included.\n" + memoryMethod)
	files := [2]string{b.File(1, bigFile/tenth), b.File(2, bigFile)}
	var relayed, direct [2]copyFigures
	for i, file := range files {
		relayed[i] = apart(b, func(b *testbed.Bed) copyFigures { return roundTrip(b, gleaner, file, false) })
		direct[i] = apart(b, func(b *testbed.Bed) copyFigures { return roundTrip(b, gleaner, file, true) })
	}
	g, flat := newGrowth("0.2 GiB", "2 GiB"), true
	compare := func(name string, small, full footprint) {
		g.memory(name, small, full)
		flat = flat && full.resident <= small.resident+flatSlack
	}
	compare("relayed: server", relayed[0].server, relayed[1].server)
	compare("relayed: benefactor", relayed[0].benefactor, relayed[1].benefactor)
	compare("direct: server", direct[0].server, direct[1].server)
	compare("direct: benefactor", direct[0].benefactor, direct[1].benefactor)
	compare("direct: gleaner cp", direct[0].client, direct[1].client)
	g.target("no process takes over 32 MiB more for the larger file", flat)
	return !g.missed
}

func roundTrip(b *testbed.Bed, gleaner, file string, direct bool) (f copyFigures) {
	s := b.Serve(testbed.Serve{Program: gleaner, Flags: []string{"--benefactors", "0", "--replicas", "1"}})
	server, nodes := watch(b, s.Process), s.Donate(2, "--space", "8GiB")
	first, second, back := watch(b, nodes[0].Process), watch(b, nodes[1].Process), b.Path("back")
	commands := []testbed.Command{curl(nil, "--upload-file", file, s.URL("/file")), curl(nil, "--output", back, s.URL("/file"))}
	if direct {
		commands = []testbed.Command{s.Admin("cp", file, "gleaner:/file"), s.Admin("cp", "gleaner:/file", back)}
	}
	for _, command := range commands {
		p := b.Start(command)
		client := watch(b, p)
		p.Succeed()
		f.client = f.client.atLeast(client.peak())
	}
	b.Same(file, back)
	if relayed := s.AwaitQuiet().RelayedBytes; (relayed == 0) != direct {
		b.Fatalf("the bytes took the other way: %d were relayed", relayed)
	}
	f.server, f.benefactor = server.peak(), first.peak().atLeast(second.peak())
	return f
}

func (f footprint) atLeast(other footprint) footprint {
	return footprint{max(f.resident, other.resident), max(f.own, other.own)}
}

// idler is a store's only benefactor.
type idler struct {
	*gauge
	server *testbed.Server
}

func idleBenefactor(b *testbed.Bed, gleaner string, _ int) bool {
	fmt.Print("  A store's only benefactor, with its governor on: fresh, and 10 s after 16 clients at once have each\n" +
		"  sent it a file and fetched it with `globus-url-copy -p 4`. Each figure is taken over 5 s.\n" + memoryMethod)
	var both [2]idler
	for i := range both {
		s := b.Serve(testbed.Serve{Program: gleaner, Flags: []string{"--benefactors", "0", "--replicas", "1"}})
		both[i] = idler{watch(b, s.Donate(1, "--governor=true", "--space", "8GiB")[0].Process), s}
	}
	g, met := newGrowth("64 MiB", "640 MiB"), true
	measure := func(name string) {
		before := both[0].cpu()
		full := both[1].load(idleWatch)
		small := 100 * (both[0].cpu() - before).Seconds() / idleWatch.Seconds()
		g.memory(name, both[0].now(), both[1].now())
		g.row(name+", of one core", "%.1f%%", small, full)
		met = met && both[1].now().resident < idleTarget && full < idleLoadTarget
	}
	measure("fresh")
	both[0].strain(b.File(1, heavyFile/tenth))
	both[1].strain(b.File(2, heavyFile))
	g.memory("at its peak", both[0].peak(), both[1].peak())
	rest(b, idleAfter)
	measure("afterwards")
	g.target("under 40 MiB resident and 1% of a core", met)
	return !g.missed
}

func (n idler) strain(file string) {
	b, client := n.bed, parallel(nil)
	atOnce := func(command func(url string, i int) testbed.Command) {
		var running []*testbed.Process
		for i := range heavyClients {
			running = append(running, b.Start(command(n.server.URL(fmt.Sprint("/file", i)), i)))
		}
		for _, p := range running {
			p.Succeed()
		}
	}
	var copies [heavyClients]string
	atOnce(func(url string, _ int) testbed.Command { return client.put(file, url) })
	atOnce(func(url string, i int) testbed.Command {
		copies[i] = b.Path("back")
		return client.get(url)(copies[i])
	})
	for _, back := range copies {
		b.Same(file, back)
		b.Must(os.Remove(back))
	}
	n.server.AwaitQuiet()
}
