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
	// MayIdle tells a file that is only open, and may never be read again.
	MayIdle bool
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
	// elsewhere holds what other front ends last reported. Its bytes are in ended.
	elsewhere map[string][]*Transfer
}

func (b *Board) prepare() {
	if b.running == nil {
		b.running, b.ended, b.elsewhere = map[*Transfer]struct{}{}, map[core.Direction]Tally{}, map[string][]*Transfer{}
	}
}

// Hear takes what another front end has under way, and what it has done since its last report.
func (b *Board) Hear(source string, running []*Transfer, more map[core.Direction]Tally) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.prepare()
	b.elsewhere[source] = running
	if len(running) == 0 {
		delete(b.elsewhere, source)
	}
	for d, t := range more {
		was := b.ended[d]
		b.ended[d] = Tally{Bytes: was.Bytes + t.Bytes, Done: was.Done + t.Done, Failed: was.Failed + t.Failed}
	}
}

func (b *Board) all() []*Transfer {
	return slices.AppendSeq(slices.Concat(slices.Collect(maps.Values(b.elsewhere))...), maps.Keys(b.running))
}

// Begin shows a transfer until end is called, once, with how it went.
func (b *Board) Begin(t Transfer) (end func(error)) {
	t.Began = time.Now()
	b.mu.Lock()
	defer b.mu.Unlock()
	b.prepare()
	b.running[&t] = struct{}{}
	return func(err error) {
		if err == nil && t.Direction == core.Download && b.Downloaded != nil {
			b.Downloaded(t.Meter.Total(), time.Since(t.Began))
		}
		b.mu.Lock()
		defer b.mu.Unlock()
		delete(b.running, &t)
		tally := b.ended[t.Direction]
		tally.Bytes += t.Meter.Total()
		if err == nil {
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
	return slices.SortedFunc(slices.Values(b.all()), func(a, b *Transfer) int { return a.Began.Compare(b.Began) })
}

// Tally returns the counts of one direction.
func (b *Board) Tally(d core.Direction) Tally {
	b.mu.Lock()
	defer b.mu.Unlock()
	tally := b.ended[d]
	for _, t := range b.all() {
		if t.Direction != d {
			continue
		}
		tally.Running++
		if _, here := b.running[t]; here {
			tally.Bytes += t.Meter.Total()
		}
	}
	return tally
}
