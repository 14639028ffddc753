package pi

import (
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/gateway/activity"
	"github.com/gleaner-grid/gleaner/internal/transfer"
)

// begin returns what tells the client to start. Globus clients need 125 for a
// kept channel and 150 for a new one.
func (s *session) begin(detail string) transfer.Begin {
	return func(reused bool) {
		// Before the reply, so that a NOOP that follows it is never queued.
		s.begun <- struct{}{}
		if reused {
			s.control.send(replyf(125, "Using the open data connection%s.", detail))
		} else {
			s.control.send(replyf(150, "Opening the data connection%s.", detail))
		}
	}
}

// checkedNext returns what was set for this transfer.
func (s *session) checkedNext() (nextTransfer, error) {
	next := s.next
	switch {
	case s.terms.Blocks || len(next.done) == 0:
	case next.done.Prefix() != next.done.End():
		return next, fault.New(fault.BadResume, "a list of ranges needs MODE E")
	case s.terms.ASCII:
		return next, fault.New(fault.BadResume, "offsets mean nothing in TYPE A; send TYPE I")
	}
	return next, nil
}

// show puts a transfer on the board until end is called.
func (s *session) show(direction core.Direction, p core.Path, size core.Bytes, meter *transfer.Meter) (end func(error)) {
	return s.opts.Board.Begin(activity.Transfer{Direction: direction, Path: p, User: s.user.Name, Client: s.client, Size: size, Meter: meter})
}

// conclude writes the one log line of a transfer, and returns its last reply.
func (s *session) conclude(direction core.Direction, p core.Path, began time.Time, result transfer.Result, err error) reply {
	r, event := s.outcome(err, replyf(226, "Transfer complete.")), s.log.Info()
	if err != nil {
		event = s.log.Warn().Err(err)
	}
	event.Str("direction", string(direction)).Str("path", string(p)).Int64("bytes", int64(result.Bytes)).
		Float64("seconds", time.Since(began).Round(time.Millisecond).Seconds()).
		Str("route", string(result.Route)).Int("reply", int(r.code)).Msg("transfer")
	return r
}
