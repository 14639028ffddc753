package chunkio

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
)

const (
	// failureMemory is how long a benefactor that failed is tried last, so that
	// an unresponsive one costs a read one time-out, not one for each chunk.
	failureMemory = 20 * time.Second
	// speedMemory is how long a measured speed is used. After that a benefactor that
	// was slow gets another try.
	speedMemory = 10 * time.Second
	// sampleWeight is the weight of the latest page in a moving average.
	sampleWeight = 0.125

	// A read is hedged when it takes hedgeFactor times as long as is usual, and
	// at least leastHedge.
	hedgeFactor = 5
	leastHedge  = 150 * time.Millisecond
)

// speeds records the benefactors' recent speeds and failures. Its zero value is ready.
type speeds struct {
	mu    sync.Mutex
	nodes map[core.NodeID]*speed
	// usual is the average time for a page, from anyone.
	usual float64
}

type speed struct {
	// reads and pending count the requests under way, and their bytes.
	reads   int
	pending core.Bytes
	// perByte is in nanoseconds, as if there were one request at a time.
	perByte      float64
	seen, failed time.Time
}

func (s *speeds) of(node core.NodeID) *speed {
	if s.nodes == nil {
		s.nodes = map[core.NodeID]*speed{}
	}
	if s.nodes[node] == nil {
		s.nodes[node] = &speed{}
	}
	return s.nodes[node]
}

// take picks the holder that would deliver n bytes soonest, and adds them to its
// pending bytes. Of equals it picks the first.
func (s *speeds) take(holders []core.Holder, n core.Bytes) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	known := func(sp *speed) bool { return time.Since(sp.seen) < speedMemory }
	var fastest float64
	for _, h := range holders {
		if sp := s.of(h.Node); known(sp) && (fastest == 0 || sp.perByte < fastest) {
			fastest = sp.perByte
		}
	}
	cost := func(h core.Holder) float64 {
		sp, perByte := s.of(h.Node), cmp.Or(fastest, 1)
		if known(sp) {
			perByte = sp.perByte
		}
		if time.Since(sp.failed) < failureMemory {
			perByte += float64(time.Hour)
		}
		return perByte * float64(sp.pending+n)
	}
	best := slices.MinFunc(holders, func(a, b core.Holder) int { return cmp.Compare(cost(a), cost(b)) })
	sp := s.of(best.Node)
	sp.reads, sp.pending = sp.reads+1, sp.pending+n
	return slices.Index(holders, best)
}

// observe records that n of the pending bytes took this long, or would have.
func (s *speeds) observe(node core.NodeID, n core.Bytes, took time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	sp := s.of(node)
	perByte := float64(took+1) / float64(n) / float64(max(1, sp.reads))
	if time.Since(sp.seen) >= speedMemory {
		sp.perByte = perByte
	}
	sp.perByte += sampleWeight * (perByte - sp.perByte)
	s.usual += sampleWeight * (float64(took) - s.usual)
	sp.pending, sp.seen = sp.pending-n, time.Now()
}

// release undoes take, for the n bytes that were never observed.
func (s *speeds) release(node core.NodeID, n core.Bytes) {
	s.mu.Lock()
	defer s.mu.Unlock()
	sp := s.of(node)
	sp.reads, sp.pending = sp.reads-1, sp.pending-n
}

func (s *speeds) fail(node core.NodeID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.of(node).failed = time.Now()
}

func (s *speeds) hedgeAfter() time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	return max(leastHedge, time.Duration(hedgeFactor*s.usual))
}
