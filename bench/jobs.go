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
	// target is the least speed of Gleaner, as a multiple of its best peer's.
	target float64
	setUp  func(b *testbed.Bed, gleaner string) race
	// run takes the place of both, for a job that is no race. It prints its own
	// figures, and reports whether they meet its target.
	run func(b *testbed.Bed, gleaner string, rounds int) bool
}

var jobs = []job{
	{
		name:   "striped-download",
		about:  "one `globus-url-copy -p 4` download of 512 MiB from eight nodes on 200 Mbit/s links",
		target: 6,
		setUp:  stripedDownload,
	},
	{
		name:  "governor",
		about: "how much an owner's jobs slow down while a client reads from the benefactor as fast as it can",
		run:   governorImpact,
	},
}

func choose(names string) ([]job, error) {
	if names == "" {
		return jobs, nil
	}
	var known []string
	for _, j := range jobs {
		known = append(known, j.name)
	}
	var chosen []job
	for name := range strings.SplitSeq(names, ",") {
		i := slices.Index(known, strings.TrimSpace(name))
		if i < 0 {
			return nil, fmt.Errorf("there is no job %q: choose from %s", name, strings.Join(known, ", "))
		}
		chosen = append(chosen, jobs[i])
	}
	return chosen, nil
}
