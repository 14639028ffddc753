package pi

import (
	"context"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/auth"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// The commands that may wait behind a transfer, and their bytes. Beyond either
// limit no more are read until there is room.
const (
	maxQueued      = 1024
	maxQueuedBytes = 1 << 20
)

// watch runs a long command while reading the control connection. Globus
// clients never send ABOR: they hang up, and that must cancel too.
//
// Until the command returns, only its goroutine may use the session, except for the
// control connection and the queue.
func (s *session) watch(ctx context.Context, run handler, req request) reply {
	if s.login != nil {
		var stop func()
		ctx, stop = s.login.Supervise(ctx, auth.Permit{Holder: *s.user, Writes: isUpload(req.verb)})
		defer stop()
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	s.terms.Pipelined = s.terms.Pipelined || s.transferIsQueued()
	s.begun = make(chan struct{})
	begun, started := s.begun, false
	done := make(chan reply, 1)
	go func() { done <- run(s, ctx, req.arg) }()
	for gone := false; ; {
		var incoming <-chan readResult
		if !gone && s.queueHasRoom() {
			incoming = s.control.incoming()
		}
		select {
		case r := <-done:
			s.terms.Pipelined = s.terms.Pipelined || s.transferIsQueued()
			s.closed = s.closed || gone
			// ABOR is owed a 426, even if the data connection had yet to come.
			if why := context.Cause(ctx); why != nil && r.code == 425 {
				return s.refuse(why)
			}
			return r
		case <-begun:
			begun, started = nil, true
		case next := <-incoming:
			s.control.taken()
			gone = next.err != nil
			if gone {
				cancel(fault.New(fault.Interrupted, "the client hung up"))
			} else if !s.answerMeanwhile(next.request, started) {
				s.queued = append(s.queued, next.request)
			}
			if next.request.verb == "ABOR" {
				cancel(fault.New(fault.Interrupted, "the operation was aborted"))
			}
		}
	}
}

func isUpload(verb string) bool {
	return slices.Contains([]string{"STOR", "APPE", "ESTO", "PUT"}, verb)
}

// answerMeanwhile replies to what need not wait, unless that would overtake
// another reply.
func (s *session) answerMeanwhile(req request, started bool) bool {
	switch {
	case !started || len(s.queued) > 0:
		return false
	case req.verb == "NOOP":
		s.control.send(noopReply())
	case req.verb == "STAT" && req.arg == "":
		s.control.send(replyf(211, "A transfer is in progress."))
	default:
		return false
	}
	return true
}

func (s *session) queueHasRoom() bool {
	size := 0
	for _, req := range s.queued {
		size += len(req.verb) + len(req.arg)
	}
	return len(s.queued) < maxQueued && size < maxQueuedBytes
}

func (s *session) transferIsQueued() bool {
	for _, req := range s.queued {
		if s.commands[req.verb].needs&dataChannel != 0 {
			return true
		}
	}
	return false
}
