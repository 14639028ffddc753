package transfer

import (
	"slices"
	"sync"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// Meter shows how much each stripe of a transfer has moved. Its zero value is
// ready, and it is safe for concurrent use.
type Meter struct {
	mu      sync.Mutex
	stripes []core.Bytes
	parts   core.Bytes
}

// Advance notes that stripe, of so many, has moved at least n bytes.
func (m *Meter) Advance(stripe, of int, n core.Bytes) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.stripes == nil {
		m.stripes = make([]core.Bytes, of)
	}
	m.stripes[stripe] = max(m.stripes[stripe], n)
}

// Part returns what notes that one of many short-lived parts has moved at least n bytes.
func (m *Meter) Part() func(n core.Bytes) {
	var seen core.Bytes
	return func(n core.Bytes) {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.parts, seen = m.parts+max(0, n-seen), max(seen, n)
	}
}

// Read returns the stripes, and nothing until the transfer has begun.
func (m *Meter) Read() []core.Bytes {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Clone(m.stripes)
}

// Total sums stripes and parts.
func (m *Meter) Total() core.Bytes {
	m.mu.Lock()
	defer m.mu.Unlock()
	total := m.parts
	for _, n := range m.stripes {
		total += n
	}
	return total
}
