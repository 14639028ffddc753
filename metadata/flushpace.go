package metadata

import (
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
)

const (
	// flushDelay lets a quick run of appends or patches be flushed once.
	flushDelay = time.Second
	// cheapRewrite is the size below which writing a file again costs no more than any request to the tier.
	cheapRewrite = 64 * core.KiB
	// leastQuiet is how long a file must go unchanged to count as finished.
	leastQuiet = 10 * time.Second
	// firstHold is how long a file that keeps changing waits for its first rewrite.
	firstHold = 30 * time.Second
)

// pacing decides when a file is flushed. An object holds a whole version, so
// each flush after an append or a patch writes the old bytes again. That is done
// at once if half of the file is new, which keeps the cost in proportion to what
// was written. Otherwise the file is held back until it has gone quiet, or for
// a time that doubles with each such rewrite.
type pacing struct {
	size core.Bytes
	// unflushed counts the bytes written since the last flush began, and first is
	// when the oldest of them came.
	unflushed core.Bytes
	first     time.Time
	// last is when the file was last appended to or patched, and gap how long it had then been left alone.
	last time.Time
	gap  time.Duration
	// hold is how long the last rewrite was held back.
	hold time.Duration
}

// change notes an append or a patch. After a pause of more than longest, the
// remembered gap and hold are reset.
func (p *pacing) change(now time.Time, written core.Bytes, longest time.Duration) {
	if gap := now.Sub(p.last); gap <= longest {
		p.gap = max(gap, p.gap/2)
	} else {
		p.gap, p.hold = 0, 0
	}
	if p.first.IsZero() {
		p.first = now
	}
	p.last, p.unflushed = now, p.unflushed+written
}

// heldBack reports that a flush now would mostly write what the tier has already.
func (p *pacing) heldBack() bool { return p.size > 2*p.unflushed+cheapRewrite }

// due returns when to flush, which is at most longest after the oldest change.
func (p *pacing) due(longest time.Duration) time.Time {
	if !p.heldBack() {
		return p.first.Add(flushDelay)
	}
	quiet := max(leastQuiet, 2*p.gap)
	wait := min(p.last.Add(quiet).Sub(p.first), max(firstHold, 2*p.hold, quiet), longest)
	return p.first.Add(max(flushDelay, wait))
}

// flushed notes a successful flush. before is the pacing as it was when that
// flush began.
func (p *pacing) flushed(before pacing, began time.Time) {
	if before.heldBack() {
		p.hold = max(p.hold, began.Sub(before.first))
	}
	p.unflushed, p.first = max(0, p.unflushed-before.unflushed), time.Time{}
	if p.unflushed > 0 || p.size != before.size || !p.last.Equal(before.last) {
		p.first = began
	}
}
