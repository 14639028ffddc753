package main

import (
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

const (
	linkRate      = 200 * testbed.Mbit
	transferLimit = 10 * time.Minute
)

// lab is a client on a fast link, and a front end and nodes on slow ones.
// Gleaner and Globus's server take turns on the same hosts.
type lab struct {
	*testbed.Bed
	client, front *testbed.Host
	nodes         []*testbed.Host
}

func newLab(b *testbed.Bed, nodes int) lab {
	lan := b.LAN()
	return lab{Bed: b, client: lan.Host(0), front: lan.Host(linkRate), nodes: lan.Hosts(nodes, linkRate)}
}

func stripedDownload(b *testbed.Bed, gleaner string) race {
	const size = 512 * core.MiB
	l := newLab(b, 8)
	globus := b.Globus(l.front, l.nodes...)
	file := filepath.Join(globus.Dir, "file")
	b.WriteFile(file, testbed.Synthetic(1, size))

	return race{size: size, contenders: []contender{
		{"Gleaner", l.download(l.fillGleaner(gleaner, file), file)},
		{"Globus, striped server", l.download(globus.URL("file"), file)},
		{"the same, with -stripe", l.download(globus.URL("file"), file, "-stripe")},
	}}
}

// fillGleaner starts Gleaner with its default settings, stores the file, waits
// until the links are idle, and returns the file's URL.
func (l lab) fillGleaner(program, file string) string {
	server := l.Serve(testbed.Serve{Program: program, Host: l.front, Flags: []string{"--benefactors", "0", "--anonymous", "write"}})
	server.DonateOn(l.nodes, "--governor=true") // the default, which the test bed turns off
	url := "ftp://" + server.FTP + "/file"

	// Filling is not timed, and all of it would crawl through this one link.
	l.Logf("  storing the file")
	l.front.SetRate(linkRate * core.Rate(len(l.nodes)))
	l.copy("file://"+file, url)
	server.AwaitQuiet()
	l.front.SetRate(linkRate)
	l.Run("sync", "--file-system", file)
	return url
}

func (l lab) download(url, want string, flags ...string) func() time.Duration {
	return func() time.Duration {
		got := l.Path("download")
		took := l.copy(slices.Concat(flags, []string{url, "file://" + got})...)
		l.Same(want, got)
		l.Must(os.Remove(got))
		return took
	}
}

// copy returns the client's time from start to exit, login included.
func (l lab) copy(args ...string) time.Duration {
	args = append([]string{"globus-url-copy", "-p", "4"}, args...)
	return l.Start(testbed.Command{Args: args, Host: l.client, Limit: transferLimit}).Succeed().Took
}
