package remote

import (
	"context"
	"net/netip"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/gateway/activity"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
	"github.com/gleaner-grid/gleaner/internal/transfer"
)

// One report holds at most so many of each. The rest are still counted.
const maxSpeeds, maxMoving = 1024, 800

// Speeds hears how fast transfers went. A Client passes that on to the leader's.
type Speeds interface {
	Observe(node core.NodeID, sent core.Bytes, busy time.Duration)
	ObserveClient(sent core.Bytes, took time.Duration)
}

// Observe notes how fast a benefactor sent.
func (c *Client) Observe(node core.NodeID, sent core.Bytes, busy time.Duration) {
	c.noteSpeed(&wire.Speed{Node: node[:], Bytes: int64(sent), Nanos: int64(busy)})
}

// ObserveClient notes how fast a client read.
func (c *Client) ObserveClient(sent core.Bytes, took time.Duration) {
	c.noteSpeed(&wire.Speed{Bytes: int64(sent), Nanos: int64(took)})
}

func (c *Client) noteSpeed(speed *wire.Speed) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.speeds) < maxSpeeds {
		c.speeds = append(c.speeds, speed)
	}
}

func (c *Client) reportActivity(ctx context.Context, send func(*wire.News)) {
	board, relayed := c.opts.Board, c.opts.Relayed()
	told := map[core.Direction]activity.Tally{core.Download: board.Tally(core.Download), core.Upload: board.Tally(core.Upload)}
	since := func(d core.Direction) *wire.Tally {
		was, now := told[d], board.Tally(d)
		told[d] = now
		return &wire.Tally{Bytes: int64(now.Bytes - was.Bytes), Done: int64(now.Done - was.Done), Failed: int64(now.Failed - was.Failed)}
	}
	for pace.Sleep(ctx, newsEvery) {
		running, before := board.Running(), relayed
		relayed = c.opts.Relayed()
		news := &wire.Activity{Downloads: since(core.Download), Uploads: since(core.Upload), Relayed: int64(relayed - before)}
		for _, t := range running[:min(len(running), maxMoving)] {
			news.Moving = append(news.Moving, &wire.Moving{
				Direction: string(t.Direction), Path: []byte(t.Path), User: []byte(t.User), Client: t.Client.String(),
				Size: int64(t.Size), Moved: int64(t.Meter.Total()), AgeNanos: int64(time.Since(t.Began)),
			})
		}
		c.mu.Lock()
		news.Speeds, c.speeds = c.speeds, nil
		c.mu.Unlock()
		send(&wire.News{Settings: c.opts.Settings(), Activity: news})
	}
}

// noteActivity is the leader's end of reportActivity.
func (s *Server) noteActivity(f *frontEnd, a *wire.Activity) {
	tally := func(t *wire.Tally) activity.Tally {
		return activity.Tally{Bytes: core.Bytes(t.GetBytes()), Done: int(t.GetDone()), Failed: int(t.GetFailed())}
	}
	s.relayed.Add(a.GetRelayed())
	s.opts.Board.Hear(f.ends.Remote.String(), wire.Map(a.GetMoving(), func(m *wire.Moving) *activity.Transfer {
		t := &activity.Transfer{
			Direction: core.Direction(m.GetDirection()), Path: core.Path(m.GetPath()), User: core.UserName(m.GetUser()),
			Size: core.Bytes(m.GetSize()), Meter: &transfer.Meter{}, Began: time.Now().Add(-time.Duration(m.GetAgeNanos())),
		}
		t.Client, _ = netip.ParseAddr(m.GetClient()) // it is only shown
		t.Meter.Advance(0, 1, core.Bytes(m.GetMoved()))
		return t
	}), map[core.Direction]activity.Tally{core.Download: tally(a.GetDownloads()), core.Upload: tally(a.GetUploads())})
	for _, speed := range a.GetSpeeds() {
		if sent, took := core.Bytes(speed.GetBytes()), time.Duration(speed.GetNanos()); len(speed.GetNode()) == 0 {
			s.opts.Speeds.ObserveClient(sent, took)
		} else {
			s.opts.Speeds.Observe(wire.NodeID(speed.GetNode()), sent, took)
		}
	}
}
