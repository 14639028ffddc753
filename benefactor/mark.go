package benefactor

import (
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
)

// saveMarkEvery spares the disk: an older mark only proves a little less.
const saveMarkEvery = 30 * time.Second

// mark is the furthest point of the metadata's history that a server has shown.
type mark struct {
	Era    []byte `json:"era"`
	Change uint64 `json:"change"`
	// Fingerprint names the authority of that server.
	Fingerprint string `json:"pin"`
}

// markKeeper holds the mark in memory, and lazily on disk.
type markKeeper struct {
	mu    sync.Mutex
	mark  mark
	dirty bool
	saved time.Time
}

func (k *markKeeper) show() *wire.Mark {
	k.mu.Lock()
	defer k.mu.Unlock()
	if len(k.mark.Era) == 0 {
		return nil
	}
	return &wire.Mark{Era: k.mark.Era, Change: k.mark.Change}
}

// hear takes the mark of a pulse, which may have none. Any pulse proves that
// the server has seen the Hello, so a mark of another authority has then done
// its job.
func (k *markKeeper) hear(fingerprint string, heard *wire.Mark) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.mark.Fingerprint != fingerprint {
		k.mark, k.dirty = mark{Fingerprint: fingerprint}, true
	}
	era := heard.GetEra()
	if len(era) > 0 && (string(era) != string(k.mark.Era) || heard.GetChange() > k.mark.Change) {
		k.mark, k.dirty = mark{Era: era, Change: heard.GetChange(), Fingerprint: fingerprint}, true
	}
}

// save writes a changed mark, unless it last tried within the given time. A
// failure is only tried again: the mark is evidence, and no data.
func (k *markKeeper) save(dir string, unlessWithin time.Duration) {
	k.mu.Lock()
	current, due := k.mark, k.dirty && time.Since(k.saved) >= unlessWithin
	if due {
		k.dirty, k.saved = false, time.Now()
	}
	k.mu.Unlock()
	if due && writeNote(dir, markNote, current, true) != nil {
		k.mu.Lock()
		defer k.mu.Unlock()
		k.dirty = true
	}
}
