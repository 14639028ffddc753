package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// gridPeer is a server that takes part in third-party transfers.
type gridPeer interface{ GridURL(path string) string }

func TestGridThirdParty(t *testing.T) {
	g := newGrid(t).withServer(3, "--replicas", "2")
	other, bob := g.withServer(3, "--replicas", "2"), g.as("bob")
	file, tree := g.stored("/file", 3*someSize), g.mixedTree()
	g.copy("file://"+tree+"/", g.GridURL("/tree/"), "-r", "-cd", "-fast")

	for _, peer := range []struct {
		name  string
		start func(grid) gridPeer
	}{
		{"Gleaner", func(grid) gridPeer { return other.Server }},
		{"Globus", func(g grid) gridPeer { return g.GridGlobus(g.pki, 0, subjectOf("alice"), subjectOf("bob")) }},
		{"striped Globus", func(g grid) gridPeer { return g.GridGlobus(g.pki, 2, subjectOf("alice"), subjectOf("bob")) }},
	} {
		t.Run(peer.name, func(t *testing.T) {
			far, count := peer.start(g.in(t)), 0
			fresh := func() string { count++; return fmt.Sprint("/", strings.Fields(peer.name)[0], count) }
			back := func(flags string) []string {
				// Known limit: Globus's plain server, 13.24, may crash if it comes to the
				// end of a file while its handshake with one of the stripes is under way.
				if peer.name == "Globus" && strings.Contains(flags, "-stripe") {
					flags += " -nodcau"
				}
				return strings.Fields(flags)
			}
			for _, flags := range []string{
				"", "-dp -nodcau", "-p 4 -dcpriv", "-stripe -nodcau", "-stripe -p 2 -sbs 1048576", "-stripe -sbs 0",
			} {
				g.step(t, "flags "+flags, func(g grid) {
					path := fresh()
					if strings.Contains(flags, "-stripe") {
						defer g.bypassed()()
						defer other.seenFrom(g.Bed).bypassed()()
					}
					g.copy(g.GridURL("/file"), far.GridURL(path), strings.Fields(flags)...)
					g.copy(far.GridURL(path), g.GridURL(path), back(flags)...)
					g.holds(g.GridURL(path), file, "-fast")
				})
			}
			for _, flags := range []string{"-pp -p 2", "-pp -stripe"} {
				g.step(t, "a tree with flags "+flags, func(g grid) {
					path, flags := fresh()+"/", "-r -cd "+flags
					g.copy(g.GridURL("/tree/"), far.GridURL(path), strings.Fields(flags)...)
					g.copy(far.GridURL(path), g.GridURL(path), back(flags)...)
					g.holdsTree(g.GridURL(path), tree, "-fast")
				})
			}
			g.step(t, "other credentials on data connections", func(g grid) {
				path := fresh()
				g.copy(g.GridURL("/file"), far.GridURL(path), "-p", "2", "-data-cred", g.as("carol").proxy)
				g.copy(far.GridURL(path), g.GridURL(path), "-p", "2", "-data-cred", "auto")
				g.holds(g.GridURL(path), file)
			})
			g.step(t, "two users", func(g grid) {
				path := fresh()
				run := g.copy(g.GridURL("/file"), far.GridURL(path), "-dbg", "-p", "2", "-sc", g.proxy, "-dc", bob.proxy)
				if !strings.Contains(run.Stderr, "DCAU S "+subjectOf("bob")) {
					g.Fatalf("the client did not send DCAU S")
				}
				g.copy(far.GridURL(path), g.GridURL(path), "-sc", bob.proxy, "-dc", g.proxy)
				g.holds(g.GridURL(path), file)
			})
		})
	}
	g.step(t, "performance markers", func(g grid) { g.reportsProgress(file) })
}

// reportsProgress lets a third-party copy go on only as its client reports what has passed.
func (g grid) reportsProgress(file string) {
	const portion, slack = 2 * core.MiB, 64 * core.KiB
	slow := g.withServer(0, "--replicas", "1")
	_, valve := slow.donateBehindValve(0)
	client := g.launch(urlCopy([]string{"-vb", "-dp"}, g.GridURL("/file"), slow.GridURL("/slow"))...)
	for allowed := portion; allowed <= 3*portion; allowed += portion {
		valve.Allow(portion)
		client.Until("the client reports progress", func() error {
			var reported core.Bytes
			for line := range strings.SplitSeq(client.Stdout(), "\r") {
				_, _ = fmt.Sscanf(strings.TrimSpace(line), "%d bytes", &reported) // other lines leave it as it is
			}
			if reported > allowed {
				g.Fatalf("the client reports %d bytes, but only %d were let through", reported, allowed)
			}
			if reported < allowed-slack {
				return fmt.Errorf("it printed %q", client.Stdout())
			}
			return nil
		})
	}
	valve.Open()
	client.Succeed()
	g.holds(slow.GridURL("/slow"), file, "-fast")
}
