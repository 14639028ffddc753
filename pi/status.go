package pi

import (
	"context"
	"fmt"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// maxStatusLines bounds a listing that is one reply, and so held in memory.
const maxStatusLines = 10000

func (s *session) status(ctx context.Context, arg string) reply {
	if arg == "" {
		kind, mode := "I", "S"
		if s.terms.ASCII {
			kind = "A"
		}
		if s.terms.Blocks {
			mode = "E"
		}
		return reply{code: 211, text: "Status:", body: []string{
			fmt.Sprintf("Logged in as %s from %s", s.user.Name, s.client),
			fmt.Sprintf("TYPE %s, MODE %s; no transfer is in progress", kind, mode),
		}}
	}
	list, err := s.openListing(ctx, arg)
	r := reply{code: 213, text: "Status:", body: []string{}}
	if err == nil {
		err = list(func(e core.Entry, name string) error {
			r.body = append(r.body, longLineOf(e, name))
			if len(r.body) > maxStatusLines {
				return fault.New(fault.Limit, "STAT lists at most %d entries; use MLSD", maxStatusLines)
			}
			return nil
		})
	}
	return s.outcome(err, r)
}
