// Package gateway is the one way in which doors reach the store. It has what
// every door needs: transfers with their checkpoints, activity and log line,
// streams, a table of open files, and draining. It knows no protocol.
package gateway

import (
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/chunk/chunkio"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/gateway/activity"
	"github.com/gleaner-grid/gleaner/internal/store"
)

// DrainTime is how long transfers may go on once the server is stopping.
const DrainTime = 30 * time.Second

// Gateway is safe for concurrent use. Operations on names are the store's own.
// Files are opened only through a Transfer.
type Gateway struct {
	store.Namespace
	store.Importer

	store   store.Store
	chunks  *chunkio.Client
	board   *activity.Board
	partial partialDownloads
}

// New returns a gateway that shows its transfers on board. Only streams need chunks.
func New(s store.Store, chunks *chunkio.Client, board *activity.Board) *Gateway {
	return &Gateway{Namespace: s, Importer: s, store: s, chunks: chunks, board: board}
}

// Drain waits for the transfers on the board that began before stopped, whatever
// their door, until DrainTime after that or until serving returns false. It gives
// up early if all that are left are open files that nobody is reading.
func (g *Gateway) Drain(stopped time.Time, serving func() bool) {
	const pollEvery, idleLimit = 100 * time.Millisecond, 3 * time.Second
	lastActive, lastTotal := stopped, core.Bytes(-1)
	for ; serving() && time.Since(stopped) < DrainTime && time.Since(lastActive) < idleLimit; time.Sleep(pollEvery) {
		left := slices.DeleteFunc(g.board.Running(), func(t *activity.Transfer) bool { return t.Began.After(stopped) })
		if len(left) == 0 {
			return
		}
		var total core.Bytes
		for _, t := range left {
			total += t.Meter.Total()
		}
		if total != lastTotal || slices.ContainsFunc(left, func(t *activity.Transfer) bool { return !t.MayIdle }) {
			lastActive, lastTotal = time.Now(), total
		}
	}
}
