package pace

import (
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// Meter measures a speed over the time in which anything at all was under way.
// Its zero value is ready. It is not safe for concurrent use.
type Meter struct {
	Bytes core.Bytes
	Busy  time.Duration

	active int
	since  time.Time
}

// Begin notes that one more transfer is under way.
func (m *Meter) Begin() {
	m.active++
	if m.active == 1 {
		m.since = time.Now()
	}
}

// End notes that one has ended, having moved n bytes.
func (m *Meter) End(n core.Bytes) {
	now := time.Now()
	m.Bytes, m.Busy, m.since, m.active = m.Bytes+n, m.Busy+now.Sub(m.since), now, m.active-1
}
