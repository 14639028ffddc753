package pi

import (
	"cmp"
	"context"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/gateway"
	"github.com/gleaner-grid/gleaner/internal/transfer"
)

// begin returns the function that tells the client to start. Globus clients need 125 for a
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
	case s.terms.Blocks || len(next.skipped) == 0:
	case next.skipped.Prefix() != next.skipped.End():
		return next, fault.New(fault.BadResume, "a list of ranges needs MODE E")
	case s.terms.ASCII:
		return next, fault.New(fault.BadResume, "offsets mean nothing in TYPE A; send TYPE I")
	}
	return next, nil
}

func (s *session) newTransfer(direction core.Direction, p core.Path) *gateway.Transfer {
	return s.opts.Gateway.NewTransfer(gateway.Request{Direction: direction, Path: p, User: *s.user, Client: s.client, Log: s.log, ReplyCode: transferCode})
}

// transferCode returns the code of a transfer's last reply.
func transferCode(err error) int {
	if err == nil {
		return 226
	}
	return int(cmp.Or(refusals[fault.KindOf(err)].code, localError))
}

// finish ends a transfer, and returns its last reply.
func (s *session) finish(ctx context.Context, t *gateway.Transfer, failure error) reply {
	return s.outcome(t.Finish(ctx, failure), replyf(226, "Transfer complete."))
}
