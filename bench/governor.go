package main

import (
	"context"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

const (
	governorTarget = 5.0 // percent slower
	// ownerJobTime is what each of the owner's jobs is sized to take alone.
	ownerJobTime = 2 * time.Second
	// clientLead lets the client reach full speed before the owner begins.
	clientLead = 700 * time.Millisecond

	desktopCore, elsewhereCore = "0", "1"

	governorMethod = `  The benefactor and the owner's job share core 0, as one desktop. The server and the client, which
  writes to /dev/null over a link with no limit, have core 1. Replicas are dropped from the page
  cache five times a second, so that they are read from the disk. With the governor on the job runs
  twice without a break: the first run includes the time to notice it, and the target is for the second.
`
)

// ownerJob does an amount of work in proportion to size.
type ownerJob struct {
	name    string
	size    int
	command func(size int) []string
}

// desktop is a store of one benefactor, which holds one file.
type desktop struct {
	lab
	node *testbed.Benefactor
	url  string
}

func governorImpact(b *testbed.Bed, gleaner string, rounds int) (met bool) {
	if runtime.NumCPU() < 2 {
		b.LeaveOut("it needs two processors")
	}
	lan := b.LAN()
	l := lab{Bed: b, client: lan.Host(0), front: lan.Host(0), nodes: lan.Hosts(1, 0)}
	file := b.File(1, 256*core.MiB)
	on, off := l.newDesktop(gleaner, file, true), l.newDesktop(gleaner, file, false)
	b.Run("sync", "--file-system", file)

	fmt.Print(governorMethod)
	met = true
	for _, job := range []ownerJob{
		{"CPU-bound (awk loop)", 1e7, func(size int) []string {
			return []string{"awk", fmt.Sprintf("BEGIN { for (i = 0; i < %d; i++) sum += i }", size)}
		}},
		{"disk-bound (dd, direct reads)", 2, func(size int) []string {
			const script = `for i in $(seq "$1"); do dd if="$2" of=/dev/null iflag=direct bs=128k status=none || exit; done`
			return []string{"sh", "-c", script, "sh", strconv.Itoa(size), file}
		}},
	} {
		met = l.compare(job, on, off, rounds) && met
	}
	return met
}

func (l lab) newDesktop(program, file string, governor bool) desktop {
	server := l.Serve(testbed.Serve{Program: program, Host: l.front, Flags: []string{
		"--benefactors", "0", "--anonymous", "write", "--replicas", "1", "--durable", "none",
	}})
	d := desktop{l, server.DonateOn(l.nodes, "--governor="+strconv.FormatBool(governor))[0], "ftp://" + server.FTP + "/file"}
	l.copy("file://"+file, d.url)
	l.download(d.url, file)()
	l.Run("taskset", "--all-tasks", "--pid", "--cpu-list", desktopCore, strconv.Itoa(d.node.PID()))
	l.Run("taskset", "--all-tasks", "--pid", "--cpu-list", elsewhereCore, strconv.Itoa(server.PID()))
	return d
}

func (l lab) timeOwner(job ownerJob) float64 {
	return l.Run(append([]string{"taskset", "--cpu-list", desktopCore}, job.command(job.size)...)...).Took.Seconds()
}

// compare pairs the runs of each round, which take turns to go first.
func (l lab) compare(job ownerJob, on, off desktop, rounds int) (met bool) {
	job.size = max(1, int(float64(job.size)*ownerJobTime.Seconds()/l.timeOwner(job)))
	names := []string{"governor off", "governor on, first run", "governor on"}
	slowdowns, rates := make([][]float64, len(names)), make([][]float64, len(names))
	for round := range rounds {
		var alone float64
		var without, with []contested
		turns := []func(){
			func() { alone = l.timeOwner(job) },
			func() { without = off.whileRead(job, 1) },
			func() { with = on.whileRead(job, 2) },
		}
		for turn := range turns {
			turns[(round+turn)%len(turns)]()
		}
		for i, run := range slices.Concat(without, with) {
			l.Logf("  round %d, %s: %.2f s, and %.2f s alone", round+1, names[i], run.seconds, alone)
			slowdowns[i], rates[i] = append(slowdowns[i], 100*(run.seconds/alone-1)), append(rates[i], run.clientMbit)
		}
	}
	fmt.Printf("  %-40s %8s %8s %8s %14s\n", job.name+", % slower", "median", "least", "most", "client Mbit/s")
	for i, name := range names {
		fmt.Printf("    %-38s %8.1f %8.1f %8.1f %14.0f\n", name, median(slowdowns[i]), slices.Min(slowdowns[i]), slices.Max(slowdowns[i]), median(rates[i]))
	}
	met = median(slowdowns[len(names)-1]) <= governorTarget
	fmt.Printf("    target: at most %g%%, %s\n", governorTarget, map[bool]string{true: "met", false: "MISSED"}[met])
	return met
}

// contested is one run of the owner's job, and what the client got meanwhile.
type contested struct{ seconds, clientMbit float64 }

func (d desktop) whileRead(job ownerJob, times int) (runs []contested) {
	ctx, stop := context.WithCancel(d.Context())
	var evicting sync.WaitGroup
	defer evicting.Wait()
	defer stop()
	replicas := d.node.Chunks()
	evicting.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(200 * time.Millisecond) {
			dropFromCache(replicas)
		}
	})
	const script = `while globus-url-copy -p 4 "$1" file:///dev/null; do :; done`
	client := d.Start(testbed.Command{Args: []string{"taskset", "--cpu-list", elsewhereCore, "sh", "-c", script, "sh", d.url}, Host: d.client})
	defer client.Kill()
	time.Sleep(clientLead)
	for range times {
		before := d.bytesSent()
		seconds := d.timeOwner(job)
		runs = append(runs, contested{seconds, (d.bytesSent() - before) / seconds / float64(testbed.Mbit)})
	}
	if client.Ended() {
		d.Fatalf("the client failed: %s", client.Stderr())
	}
	return runs
}

// bytesSent reads the counter of the desktop's network interface.
func (d desktop) bytesSent() float64 {
	const sentColumn = 8
	table, err := os.ReadFile(fmt.Sprintf("/proc/%d/net/dev", d.node.PID()))
	d.Must(err)
	_, row, _ := strings.Cut(string(table), "eth0:")
	sent, err := strconv.ParseFloat(strings.Fields(row)[sentColumn], 64)
	d.Must(err)
	return sent
}
