package uplink

import (
	"context"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/gateway/activity"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
)

// One report holds at most so many of each. The rest are still counted.
const maxSpeeds, maxMoving = 1024, 800

// Observe notes how fast a benefactor sent.
func (u *Uplink) Observe(node core.NodeID, sent core.Bytes, busy time.Duration) {
	u.noteSpeed(&wire.Speed{Node: node[:], Bytes: int64(sent), Nanos: int64(busy)})
}

// ObserveClient notes how fast a client read.
func (u *Uplink) ObserveClient(sent core.Bytes, took time.Duration) {
	u.noteSpeed(&wire.Speed{Bytes: int64(sent), Nanos: int64(took)})
}

func (u *Uplink) noteSpeed(speed *wire.Speed) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if len(u.speeds) < maxSpeeds {
		u.speeds = append(u.speeds, speed)
	}
}

func (u *Uplink) keepTelling(ctx context.Context, send func(*wire.News)) {
	board, relayed := u.opts.Board, u.opts.Relayed()
	told := map[core.Direction]activity.Tally{core.Download: board.Tally(core.Download), core.Upload: board.Tally(core.Upload)}
	since := func(d core.Direction) *wire.Tally {
		was, now := told[d], board.Tally(d)
		told[d] = now
		return &wire.Tally{Bytes: int64(now.Bytes - was.Bytes), Done: int64(now.Done - was.Done), Failed: int64(now.Failed - was.Failed)}
	}
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(newsEvery):
		}
		running, before := board.Running(), relayed
		relayed = u.opts.Relayed()
		news := &wire.Activity{Downloads: since(core.Download), Uploads: since(core.Upload), Relayed: int64(relayed - before)}
		for _, t := range running[:min(len(running), maxMoving)] {
			news.Moving = append(news.Moving, &wire.Moving{
				Direction: string(t.Direction), Path: []byte(t.Path), User: []byte(t.User), Client: t.Client.String(),
				Size: int64(t.Size), Moved: int64(t.Meter.Total()), AgeNanos: int64(time.Since(t.Began)),
			})
		}
		u.mu.Lock()
		news.Speeds, u.speeds = u.speeds, nil
		u.mu.Unlock()
		send(&wire.News{Settings: u.opts.Settings(), Activity: news})
	}
}
