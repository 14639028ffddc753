package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// job is one comparison. To add one, add a row to jobs.
type job struct {
	name  string
	about string
	group group
	// setUp makes a race, on servers that it shares with the rest of its group.
	setUp func(*site) race
	// run takes the place of setUp, for a job that is no race. It prints its own
	// figures, and reports whether they meet its target.
	run func(b *testbed.Bed, gleaner string, rounds int) bool
}

// group is a name for several jobs.
type group string

const (
	lanGroup      group = "lan"
	loopbackGroup group = "loopback"
	originsGroup  group = "origins"
	scaleGroup    group = "scale"
	donorsGroup   group = "donors"
)

var jobs = []job{
	{name: "striped-download", group: lanGroup, setUp: stripedDownload, about: "one `globus-url-copy -p 4` download from eight nodes"},
	{name: "stripe-width", group: lanGroup, setUp: stripeWidth, about: "the same download, of a file with one replica on 1, 2, 4 and 8 nodes"},
	{name: "many-readers", group: lanGroup, setUp: manyReaders, about: "40 clients at once, each reading one of eight files with `globus-url-copy -p 4`"},
	{name: "delayed-passive", group: lanGroup, setUp: delayedPassive, about: "16 clients at once, each reading one of eight files with `globus-url-copy -dp`"},
	{name: "cp", group: lanGroup, setUp: ownClient, about: "`gleaner cp` from and to eight nodes"},
	{name: "third-party", group: lanGroup, setUp: thirdParty, about: "a striped third-party copy from four nodes to four, with one replica"},
	{name: "predictive", group: lanGroup, setUp: predictive, about: "one replica on three nodes at 400 Mbit/s and one at 50"},
	{name: "encrypted", group: lanGroup, setUp: encryptedReads, about: "reads of an encrypted file from eight nodes"},
	{name: "degraded", group: lanGroup, setUp: degradedReads, about: "reads of a file coded 4+2 on eight nodes, one of which is dead"},
	{name: "mount", group: lanGroup, setUp: mounted, about: "a sequential read through `gleaner mount`"},
	{name: "stage", group: lanGroup, setUp: staging, about: "eight sites at 800 Mbit/s stage one file from a store at 100"},
	{name: "front-ends", group: lanGroup, setUp: frontEnds, about: "four curl downloads through one front end, and through two"},
	{name: "failover", group: lanGroup, run: failover, about: "the pause in writes when the leader of two servers is lost"},
	{name: "prefix", group: originsGroup, setUp: prefixCache, about: "a read at 800 Mbit/s of a file whose origin gives 400"},
	{name: "collective", group: originsGroup, setUp: collective, about: "an import from an origin that gives 200 Mbit/s on each connection"},
	{name: "download", group: loopbackGroup, setUp: plainDownload, about: "one `globus-url-copy -p 4` download, with no security"},
	{name: "download-gsi", group: loopbackGroup, setUp: gsiDownload, about: "one `globus-url-copy -p 4` download, with GSI"},
	{name: "download-dcpriv", group: loopbackGroup, setUp: privateDownload, about: "one `globus-url-copy -p 4 -dcpriv` download"},
	{name: "login", group: loopbackGroup, setUp: gsiLogin, about: "a GSI login and one small file"},
	{name: "upload", group: loopbackGroup, setUp: upload, about: "one `globus-url-copy -p 4` upload"},
	{name: "small-download", group: loopbackGroup, setUp: smallDownload, about: "a folder of 16 KiB files, down with `globus-url-copy -r -fast`"},
	{name: "small-upload", group: loopbackGroup, setUp: smallUpload, about: "a folder of 16 KiB files, up with `globus-url-copy -r -fast`"},
	{name: "relay", group: loopbackGroup, setUp: relay, about: "one curl download, which the front end relays"},
	{name: "sessions", group: scaleGroup, run: manySessions, about: "2,000 sessions at once, 200 of them transferring"},
	{name: "million-files", group: scaleGroup, run: millionFiles, about: "a million files on 1,000 simulated benefactors: memory, a restart, and a node's loss"},
	{name: "etcd-files", group: scaleGroup, run: etcdFiles, about: "a million files in etcd: its size, a migration, and a new leader's start"},
	{name: "file-size", group: scaleGroup, run: fileSize, about: "memory against the size of a file"},
	{name: "idle-benefactor", group: scaleGroup, run: idleBenefactor, about: "what a benefactor takes when it has nothing to do"},
	{name: "budgets", group: donorsGroup, run: budgets, about: "repair and flush traffic against each budget, and during a short absence"},
	{
		name:  "governor",
		group: donorsGroup,
		about: "how much an owner's jobs slow down while a client reads from the benefactor as fast as it can",
		run:   governorImpact,
	},
}

// choose returns the jobs that have one of the names or are in a group that
// has. They keep the table's order, in which those that share servers are neighbours.
func choose(names string) ([]job, error) {
	if names == "" {
		return jobs, nil
	}
	var known, groups []string
	for _, j := range jobs {
		known, groups = append(known, j.name), append(groups, string(j.group))
	}
	wanted := map[string]bool{}
	for name := range strings.SplitSeq(names, ",") {
		name = strings.ToLower(strings.TrimSpace(name))
		if name == "" || !slices.Contains(known, name) && !slices.Contains(groups, name) {
			slices.Sort(groups)
			return nil, fmt.Errorf("there is no job %q: choose from %s, or the groups %s",
				name, strings.Join(known, ", "), strings.Join(slices.Compact(groups), ", "))
		}
		wanted[name] = true
	}
	return slices.DeleteFunc(slices.Clone(jobs), func(j job) bool { return !wanted[j.name] && !wanted[string(j.group)] }), nil
}
