package server

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
)

const (
	tendEvery = 500 * time.Millisecond
	// Go lets a heap double between collections. Most of a large one is the
	// index of chunks or pooled buffers, so it may grow by half, kept within
	// these two sizes, and at least by leastGrowth percent.
	leastHeadroom, mostHeadroom = 16 * core.MiB, 160 * core.MiB
	leastGrowth                 = 25
	// A process that allocates under quietAllocation in quietTime is at rest.
	quietAllocation = 512 * core.KiB
	quietTime       = 3 * time.Second
	// worthReleasing keeps a process at rest from collecting for little gain.
	worthReleasing = 4 * core.MiB
)

// TendHeap keeps the whole process's memory near what it needs, until stop is
// called. It does nothing if GOGC is set.
func TendHeap() (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var tender sync.WaitGroup
	if os.Getenv("GOGC") == "" {
		tender.Go(func() { tendHeap(ctx) })
	}
	return func() { cancel(); tender.Wait() }
}

func tendHeap(ctx context.Context) {
	tick := time.NewTicker(tendEvery)
	defer tick.Stop()
	percent, rested := 100, readHeap()
	mark, since := rested.allocated, time.Now()
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
		now := readHeap()
		rested.held = min(rested.held, now.held)
		if wanted := growthPercent(now.live); wanted != percent {
			percent = wanted
			debug.SetGCPercent(percent)
		}
		switch {
		case now.allocated-mark > quietAllocation:
			mark, since = now.allocated, time.Now()
		case time.Since(since) >= quietTime && now.held > rested.held+max(worthReleasing, rested.held/2):
			// Left alone, Go takes minutes to return memory to the system. Pooled
			// buffers outlive one collection, so two are run.
			runtime.GC()
			debug.FreeOSMemory()
			rested = readHeap()
		}
	}
}

func growthPercent(live core.Bytes) int {
	headroom := min(max(live/2, leastHeadroom), mostHeadroom)
	return int(max(leastGrowth, 100*headroom/max(live, headroom)))
}

type heapUse struct{ live, allocated, held core.Bytes }

func readHeap() heapUse {
	samples := []metrics.Sample{
		{Name: "/gc/heap/live:bytes"}, {Name: "/gc/heap/allocs:bytes"},
		{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"},
	}
	metrics.Read(samples)
	size := func(i int) core.Bytes { return core.Bytes(samples[i].Value.Uint64()) }
	return heapUse{live: size(0), allocated: size(1), held: size(2) - size(3)}
}
