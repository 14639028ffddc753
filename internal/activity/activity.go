// Package activity keeps count of clients' transfers, whichever door they came
// by. It knows no protocol.
package activity

import (
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/transfer"
)

// Transfer is one file on its way. Only its meter changes once it has begun.
type Transfer struct {
	Direction core.Direction
	Path      core.Path
	User      core.UserName
	Client    netip.Addr
	// Size is 0 if it is not known.
	Size  core.Bytes
	Meter *transfer.Meter
	Began time.Time
}

// Tally counts one direction since the start. Bytes includes transfers under way.
type Tally struct {
	Bytes                 core.Bytes
	Running, Done, Failed int
}

// Board holds the transfers under way. Its zero value is ready, and it is safe
// for concurrent use.
type Board struct {
	// Downloaded, if not nil, hears of each download that ends well.
	Downloaded func(bytes core.Bytes, took time.Duration)

	mu      sync.Mutex
	running map[*Transfer]struct{}
	ended   map[core.Direction]Tally
}

// Begin shows a transfer until end is called, once, with how it went.
func (b *Board) Begin(t Transfer) (end func(error)) {
	t.Began = time.Now()
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.running == nil {
		b.running, b.ended = map[*Transfer]struct{}{}, map[core.Direction]Tally{}
	}
	b.running[&t] = struct{}{}
	return func(err error) {
		if err == nil && t.Direction == core.Download && b.Downloaded != nil {
			b.Downloaded(t.Meter.Total(), time.Since(t.Began))
		}
		b.mu.Lock()
		defer b.mu.Unlock()
		delete(b.running, &t)
		tally := b.ended[t.Direction]
		if tally.Bytes += t.Meter.Total(); err == nil {
			tally.Done++
		} else {
			tally.Failed++
		}
		b.ended[t.Direction] = tally
	}
}

// Running returns the oldest first.
func (b *Board) Running() []*Transfer {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.SortedFunc(maps.Keys(b.running), func(a, b *Transfer) int { return a.Began.Compare(b.Began) })
}

// Tally returns the counts of one direction.
func (b *Board) Tally(d core.Direction) Tally {
	b.mu.Lock()
	defer b.mu.Unlock()
	tally := b.ended[d]
	for t := range b.running {
		if t.Direction == d {
			tally.Bytes, tally.Running = tally.Bytes+t.Meter.Total(), tally.Running+1
		}
	}
	return tally
}
