package gateway

import (
	"net/netip"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

const (
	partialLife = 7 * 24 * time.Hour
	// maxPartial bounds each of the two generations of notes.
	maxPartial = 50_000
)

// partialDownloads notes which version of an imported file each client was left
// with a part of. A resume names no version, and an import can change at any time.
type partialDownloads struct {
	mu           sync.Mutex
	newer, older map[downloader]partialNote
}

type downloader struct {
	user   core.UserName
	client netip.Addr
	path   core.Path
}

type partialNote struct {
	version core.VersionID
	at      time.Time
}

// holdsOther reports that who holds a part of another version. The caller holds mu.
func (d *partialDownloads) holdsOther(who downloader, version core.VersionID) bool {
	note, found := d.newer[who]
	if !found {
		note = d.older[who]
	}
	return note.version != version && time.Since(note.at) < partialLife
}

// CheckResume refuses to resume a download if the part that its client has is of another version of an import.
func (t *Transfer) CheckResume() error {
	d := &t.gateway.partial
	d.mu.Lock()
	defer d.mu.Unlock()
	if t.Reading.Imported() && d.holdsOther(downloader{t.User.Name, t.Client, t.Path}, t.Reading.Entry().Version) {
		return fault.New(fault.BadResume, "the file has changed at its origin since your transfer broke off; fetch the whole of it again")
	}
	return nil
}

// NoteSent records for CheckResume how sending went. whole tells that the client was fetching the whole file.
func (t *Transfer) NoteSent(whole bool, failure error) {
	d, who, version := &t.gateway.partial, downloader{t.User.Name, t.Client, t.Path}, t.Reading.Entry().Version
	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case !t.Reading.Imported():
	case failure == nil && whole:
		delete(d.newer, who)
		delete(d.older, who)
	case failure != nil && !d.holdsOther(who, version): // the oldest is kept, since the client may still have that part
		if d.newer == nil || len(d.newer) >= maxPartial {
			d.older, d.newer = d.newer, map[downloader]partialNote{}
		}
		d.newer[who] = partialNote{version, time.Now()}
	}
}
