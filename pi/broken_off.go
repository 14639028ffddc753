package pi

import (
	"net/netip"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

const (
	brokenOffLife = 7 * 24 * time.Hour
	// maxBrokenOff bounds each of two generations of notes.
	maxBrokenOff = 50_000
)

// brokenOff notes which version of an imported file each client was left with
// a part of. A resume names no version, and an import changes with no one's doing.
type brokenOff struct {
	mu           sync.Mutex
	newer, older map[fetcher]leftWith
}

type fetcher struct {
	user   core.UserName
	client netip.Addr
	path   core.Path
}

type leftWith struct {
	version core.VersionID
	at      time.Time
}

// other reports that who holds a part of another version. The caller holds mu.
func (b *brokenOff) other(who fetcher, version core.VersionID) bool {
	note, found := b.newer[who]
	if !found {
		note = b.older[who]
	}
	return note.version != version && time.Since(note.at) < brokenOffLife
}

func (b *brokenOff) mayResume(who fetcher, version core.VersionID) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.other(who, version) {
		return fault.New(fault.BadResume, "the file has changed at its origin since your transfer broke off; fetch the whole of it again")
	}
	return nil
}

// failed keeps the oldest version, since the client may still have that part too.
func (b *brokenOff) failed(who fetcher, version core.VersionID) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.other(who, version) {
		return
	}
	if b.newer == nil || len(b.newer) >= maxBrokenOff {
		b.older, b.newer = b.newer, map[fetcher]leftWith{}
	}
	b.newer[who] = leftWith{version, time.Now()}
}

func (b *brokenOff) completed(who fetcher) {
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.newer, who)
	delete(b.older, who)
}
