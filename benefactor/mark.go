package benefactor

import (
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
)

// saveMarkEvery limits disk writes. A mark that is slightly old does little harm.
const saveMarkEvery = 30 * time.Second

// mark is the latest point of the metadata's history that a server has sent. The benefactor
// shows it when it connects, so that a server can tell if its metadata is an old copy.
type mark struct {
	Era    []byte `json:"era"`
	Change uint64 `json:"change"`
	// Fingerprint is that of the server's authority.
	Fingerprint string `json:"pin"`
}

// markKeeper holds the mark in memory, and saves it to disk from time to time.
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

// update takes the mark of a pulse, which may have none. Any pulse proves that
// the server has seen the mark sent on connecting, so a mark from another authority can be dropped.
func (k *markKeeper) update(fingerprint string, heard *wire.Mark) {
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

// save writes a changed mark, unless it last tried within the given time. After
// a failure the next call tries again.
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
