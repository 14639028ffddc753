package main

import (
	"bytes"
	"fmt"
	"os"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

const (
	// tenth is how much smaller the first run of each scale job is.
	tenth       = 10
	sampleEvery = 20 * time.Millisecond
	// clockTick is the unit of processor time in /proc, on every Linux.
	clockTick = 10 * time.Millisecond

	memoryMethod = `  "Resident" is the kernel's high-water mark. It counts mapped file pages (the program, and bbolt's
  file), which the kernel can drop at any time. "Own" leaves those out, and is sampled every 20 ms.
`
)

// footprint is the memory of a process, with and without mapped file pages.
type footprint struct{ resident, own core.Bytes }

// gauge follows what one process uses.
type gauge struct {
	bed           *testbed.Bed
	pid           int
	resident, own atomic.Int64
}

func watch(b *testbed.Bed, p *testbed.Process) *gauge {
	if runtime.GOOS != "linux" {
		b.LeaveOut("it reads Linux's /proc")
	}
	g := &gauge{bed: b, pid: p.PID()}
	var sampler sync.WaitGroup
	sampler.Go(func() {
		for ; b.Context().Err() == nil && !p.Ended(); time.Sleep(sampleEvery) {
			status := g.status()
			g.resident.Store(max(g.resident.Load(), int64(status["VmHWM"])))
			g.own.Store(max(g.own.Load(), int64(status["RssAnon"])))
		}
	})
	b.Cleanup(sampler.Wait)
	return g
}

// status is empty once the process has ended.
func (g *gauge) status() map[string]core.Bytes {
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", g.pid))
	sizes := map[string]core.Bytes{}
	for line := range strings.Lines(string(text)) {
		if words := strings.Fields(line); len(words) == 3 && words[2] == "kB" {
			n, _ := strconv.ParseInt(words[1], 10, 64)
			sizes[strings.TrimSuffix(words[0], ":")] = core.Bytes(n) * core.KiB
		}
	}
	return sizes
}

func (g *gauge) peak() footprint {
	return footprint{core.Bytes(g.resident.Load()), core.Bytes(g.own.Load())}
}

func (g *gauge) now() footprint {
	status := g.status()
	if status["VmRSS"] == 0 {
		g.bed.Fatalf("process %d has ended", g.pid)
	}
	return footprint{status["VmRSS"], status["RssAnon"]}
}

// cpu returns the user and system time so far.
func (g *gauge) cpu() time.Duration {
	text := g.bed.ReadFile(fmt.Sprintf("/proc/%d/stat", g.pid))
	var user, system time.Duration
	afterName := strings.Fields(string(text[bytes.LastIndexByte(text, ')')+1:]))
	_, err := fmt.Sscan(afterName[11]+" "+afterName[12], &user, &system)
	g.bed.Must(err)
	return (user + system) * clockTick
}

// load waits, and returns the percentage of one core that was used meanwhile.
func (g *gauge) load(over time.Duration) float64 {
	before, began := g.cpu(), time.Now()
	rest(g.bed, over)
	return 100 * (g.cpu() - before).Seconds() / time.Since(began).Seconds()
}

func rest(b *testbed.Bed, d time.Duration) {
	select {
	case <-time.After(d):
	case <-b.Context().Done():
		b.Fatalf("interrupted")
	}
}

// apart does work in a bed of its own, so that its processes and files are gone
// before the next measurement.
func apart[T any](b *testbed.Bed, work func(*testbed.Bed) T) (result T) {
	b.Must(testbed.Run(b.Context(), b.Name(), os.Stderr, func(t testbed.T) { result = work(testbed.New(t)) }))
	return result
}

// growth prints figures at a tenth of the size and at the full size.
type growth struct{ missed bool }

func newGrowth(small, full string) *growth {
	fmt.Printf("  %-52s %14s %14s %7s\n", "", small, full, "growth")
	return &growth{}
}

func (g *growth) row(name, format string, small, full float64) {
	times := "-"
	if small > 0 {
		times = fmt.Sprintf("x%.2f", full/small)
	}
	fmt.Printf("  %-52s %14s %14s %7s\n", name, fmt.Sprintf(format, small), fmt.Sprintf(format, full), times)
}

func (g *growth) memory(name string, small, full footprint) {
	const mib = float64(core.MiB)
	g.row(name+", resident", "%.0f MiB", float64(small.resident)/mib, float64(full.resident)/mib)
	g.row(name+", own", "%.0f MiB", float64(small.own)/mib, float64(full.own)/mib)
}

func (g *growth) seconds(name string, small, full time.Duration) {
	g.row(name, "%.2f s", small.Seconds(), full.Seconds())
}

func (g *growth) target(text string, met bool) {
	verdict := "met"
	if !met {
		verdict, g.missed = "MISSED", true
	}
	fmt.Printf("  target: %s: %s\n", text, verdict)
}
